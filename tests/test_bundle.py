import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from broker_filter import BrokerFilterError, Classifier
from broker_filter.bundle import FORMAT_VERSIONS, Bundle
from tests.synthetic import T0, altered, as_alerts, lens, observe

SAMPLES = [Path(__file__).parent / "samples" / f"bundle-v{version}" for version in FORMAT_VERSIONS]
each_format = pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLES[-1], tmp_path / "model")


def edit_manifest(folder, **changes):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@each_format
def test_a_bundle_scores_total_fluxes_as_when_it_was_made(sample):
    classifier, curve = Classifier.load(sample), observe(lens, noise=0.04)
    for expected in json.loads((sample / "expected-total-flux.json").read_text()):
        verdict = classifier.classify(curve.until(expected.pop("mjd")))
        assert {name: getattr(verdict, name) for name in expected} == pytest.approx(expected, abs=1e-5)


@each_format
def test_every_bundle_gets_the_correction_of_upper_limits(sample):
    curve = as_alerts(observe(lens)).until(T0 - 20)
    shallow, deep = (np.where(curve.detected, 1, gain) for gain in (1, 0.1))
    first, second = (
        Classifier.load(sample).classify(
            altered(curve, flux_njy=gain * curve.flux_njy, flux_err_njy=gain * curve.flux_err_njy)
        )
        for gain in (shallow, deep)
    )
    assert second.p_microlensing == pytest.approx(first.p_microlensing, abs=0.01)


@each_format
def test_saving_and_loading_keeps_the_checksum(sample, tmp_path):
    Bundle.load(sample).save(tmp_path)
    assert Bundle.load(tmp_path).checksum == json.loads((sample / "manifest.json").read_text())["checksum"]


@pytest.mark.parametrize("name", ["lens.output", "encoder.hidden"])
def test_a_changed_weight_is_caught(folder, name):
    arrays = dict(np.load(folder / "weights.npz"))
    arrays[name][0, 0] += 1e-9
    np.savez(folder / "weights.npz", **arrays)
    with pytest.raises(BrokerFilterError, match="checksum does not match"):
        Bundle.load(folder)


def test_a_changed_setting_is_caught(folder):
    edit_manifest(folder, settings={"lens_start": 0.1})
    with pytest.raises(BrokerFilterError, match="checksum does not match"):
        Bundle.load(folder)


def test_a_truncated_file_is_named(folder):
    (folder / "weights.npz").write_bytes((folder / "weights.npz").read_bytes()[:500])
    with pytest.raises(BrokerFilterError, match=r"weights\.npz is damaged"):
        Bundle.load(folder)


def test_pickled_arrays_are_refused(folder):
    np.savez(folder / "weights.npz", weights=np.array([{}], dtype=object))
    with pytest.raises(BrokerFilterError, match="allow_pickle"):
        Bundle.load(folder)


def test_a_newer_format_asks_for_an_upgrade(folder):
    edit_manifest(folder, format_version=99)
    with pytest.raises(BrokerFilterError, match=r"format 99.*upgrade"):
        Bundle.load(folder)


def test_a_feature_from_a_later_release_asks_for_an_upgrade():
    bundle = Bundle.load(SAMPLES[-1])
    encoder = replace(bundle.encoder, field_names=("seeing", *bundle.encoder.field_names[1:]))
    with pytest.raises(BrokerFilterError, match=r"needs the feature 'seeing'.*upgrade"):
        Classifier(replace(bundle, encoder=encoder))


def test_an_unknown_model_lists_the_choices():
    with pytest.raises(BrokerFilterError, match="no model at nonsense; give default, paper or a folder"):
        Classifier.load("nonsense")

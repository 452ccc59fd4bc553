from collections import Counter

import numpy as np
import pandas as pd
import pytest
from rich.progress import Progress

from broker_filter import Classifier, Kind, LightCurve
from broker_filter.bundle import Bundle
from broker_filter.errors import InvalidInputError
from broker_filter.methods.paper import training as paper
from broker_filter.methods.paper.training import events, mix, outbursts
from broker_filter.methods.paper.training.sets import event_set, shape_set
from broker_filter.methods.paper.training.sources import Sources


def write_survey(folder, objects):
    """Steady stars, each given as (survey, label, split), with its number for a seed."""
    folder.mkdir()
    frame = pd.DataFrame(objects, columns=["survey", "label", "split"]).rename(index=str)
    frame.rename_axis("object_id").reset_index().to_parquet(folder / "objects.parquet")
    points = []
    for number in range(len(objects)):
        rng = np.random.default_rng(number)
        mjd, mag = 50_000 + np.sort(rng.uniform(0, 1500, 500)), rng.normal(18, 0.03, 500)
        star = {"object_id": str(number), "band": "R", "mjd": mjd, "mag": mag, "magerr": 0.03}
        points.append(pd.DataFrame(star))
    pd.concat(points).to_parquet(folder / "photometry.parquet")
    return folder


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    data = write_survey(tmp_path_factory.mktemp("survey") / "data", [("macho", "other", "train")] * 4)
    return Sources.read(data, "train")


def test_the_classes_come_in_the_papers_numbers(sources):
    classes = Counter(name for name, _ in mix.non_lenses(sources, paper.N_OTHERS, np.random.default_rng(0)))
    assert list(classes.values()) == [34, 595, 372, 300, 45, 135, 531]


def test_simulated_noise_is_as_large_as_the_errors_say(sources):
    rng = np.random.default_rng(0)
    host = mix.host(sources, rng)
    band = events.observe(host, np.full(len(host.mjd), 7.0), rng)
    assert band.error == pytest.approx(2 * host.error)
    assert np.std((band.flux - 7 * np.median(host.flux)) / band.error) == pytest.approx(1, abs=0.1)


def test_an_event_added_to_a_star_keeps_that_stars_own_scatter(sources):
    host = sources.ordinary_hosts["macho"][0]
    band = events.observe(host, np.full(len(host.mjd), 7.0), None)
    assert band.flux - 7 * np.median(host.flux) == pytest.approx(2 * (host.flux - np.median(host.flux)))


@pytest.mark.parametrize("draw", [outbursts.nova, outbursts.recurrent_nova])
def test_a_nova_leaves_quiescence_and_returns_and_rises_faster_than_it_fades(draw):
    rng = np.random.default_rng(0)
    for days, mag in (draw(rng) for _ in range(200)):
        assert (np.diff(days) > 0).all()
        assert (mag[0], mag[-1], days[mag.argmax()]) == (0, 0, 0)
        assert 7 <= mag.max() <= 13
        assert -days[0] < days[-1] / 4


def test_a_real_supernova_lends_its_shape_only_if_its_rise_was_seen():
    days = np.arange(0.0, 80, 2)
    flux = np.interp(days, [0, 16, 78], [200, 1000, 100])
    curve = LightCurve(59_000 + days, flux, 10, "r", kind=Kind.DETECTION)
    shape = outbursts.supernova_shape(curve)
    assert shape.brightness(days - 16) == pytest.approx(1 + flux / 100)
    assert shape.brightness(np.array([-30, 1000])).tolist() == [1, 1]
    assert outbursts.supernova_shape(curve[days > 14]) is None


def test_the_shipped_committees_separate_fresh_curves(sources):
    bundle, rng = Bundle.load("paper"), np.random.default_rng(0)
    assert (len(bundle.transient.factors), len(bundle.lens.factors)) == (50, 10)
    shapes = shape_set(sources, 300, 300, rng)
    assert np.mean((bundle.transient.predict(shapes.raw).output > 0.5) == shapes.is_lens) > 0.95
    lenses, supernovae, drawn = event_set(sources, 300, rng)
    assert np.mean(bundle.lens.predict(lenses).output > 0.5) > 0.85
    assert np.mean(bundle.lens.predict(supernovae).output < 0.5) > 0.85
    assert max(drawn) < 330


def test_a_bundle_depends_on_its_seed_and_on_no_lens_or_test_object(tmp_path, monkeypatch):
    small = {"N_LENSES": 40, "N_OTHERS": 60, "N_EVENTS": 30, "SHAPE_UNITS": (2,), "EVENT_UNITS": (2,)}
    for name, value in small.items():
        monkeypatch.setattr(paper, name, value)
    stars = [("macho", "other", "train")] * 3
    plain = write_survey(tmp_path / "plain", stars)
    unused = [("macho", "other", "test"), ("macho", "microlensing", "train")]
    more = write_survey(tmp_path / "more", stars + unused)

    def checksum(data, seed):
        paper.build(data, tmp_path / "bundle", seed=seed, progress=Progress(disable=True))
        return Classifier.load(tmp_path / "bundle").checksum

    assert checksum(plain, 1) == checksum(more, 1) != checksum(plain, 2)


def test_data_without_the_papers_surveys_are_refused(tmp_path):
    with pytest.raises(InvalidInputError, match="macho or ogle2"):
        Sources.read(write_survey(tmp_path / "data", [("ztf", "other", "train")]), "train")

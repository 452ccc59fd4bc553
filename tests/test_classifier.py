"""What the classifier adds to either method's verdict."""

import csv
import io
import math

import pytest
from click.testing import CliRunner

from broker_filter import Classifier, Context, Label
from broker_filter.cli import cli
from broker_filter.core.lensfit import magnification
from tests.synthetic import T0, T_E, U0, as_alerts, lens, mira, observe, supernova


def every_epoch(path):
    result = CliRunner().invoke(cli, ["classify", "--every-epoch", str(path)], catch_exceptions=False)
    return list(csv.DictReader(io.StringIO(result.stdout)))


@pytest.mark.parametrize("model", ["default", "paper"])
def test_a_lens_ends_when_it_magnifies_by_under_two_percent(model):
    verdict = Classifier.load(model).classify(observe(lens))
    assert verdict.end_mjd > T0
    assert magnification(verdict.end_mjd, T0, T_E, U0) == pytest.approx(1.017, abs=0.005)
    assert verdict.anomaly is False


def test_a_supernova_ends_60_days_after_its_last_detection_and_a_variable_never(classifier):
    curve = as_alerts(observe(supernova))
    verdict = classifier.classify(curve)
    assert (verdict.label, verdict.end_mjd) == (Label.SUPERNOVA, curve.mjd[curve.detected][-1] + 60)
    assert classifier.classify(observe(mira, days=(58_000, 59_300))).end_mjd is None


def test_a_rising_lens_is_going_on_at_every_epoch(classifier):
    verdicts = classifier.classify_every_epoch(as_alerts(observe(lens)).until(T0))
    alerted = [verdict for verdict in verdicts if verdict.label is Label.MICROLENSING]
    assert len(alerted) > 5
    assert all(verdict.end_mjd > T0 for verdict in alerted)


@pytest.mark.parametrize(("ra_deg", "dec_deg"), [(math.nan, 0), (270, None), (270, math.inf)])
def test_an_unusable_position_is_no_position(classifier, ra_deg, dec_deg):
    curve = observe(lambda mjd, band: lens(mjd, band, t_e=60))
    assert (
        classifier.classify(curve, Context(ra_deg=ra_deg, dec_deg=dec_deg)).fit
        == classifier.classify(curve).fit
    )


def test_the_packets_of_a_lens_with_parallax_state_no_wrong_timescale(cases):
    last, control = (every_epoch(cases / "alerts" / f"parallax{part}.avro")[-1] for part in ("", ".control"))
    assert last["verdict"] == "microlensing"
    assert last["t_e"] == "" or abs(float(last["t_e"]) - 100) < 2 * float(last["t_e_err"])
    assert abs(float(control["t_e"]) - 100) < 2 * float(control["t_e_err"])
    assert control["pi_e"] == ""


def test_the_packets_of_a_binary_lens_raise_the_flag_and_those_of_its_control_do_not(cases):
    rows, control = (every_epoch(cases / "alerts" / f"binary-lens{part}.avro") for part in ("", ".control"))
    assert "True" in {row["anomaly"] for row in rows}
    assert {row["anomaly"] for row in control} <= {"", "False"}

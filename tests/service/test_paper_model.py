import numpy as np

from broker_filter import Kind, LightCurve
from broker_filter.core.lensfit import magnification
from broker_filter.core.lifecycle import Status
from broker_filter.simulation.packets import ztf_packets
from tests.service import rig

PEAK, T_E = 60_450, 30


def test_the_paper_bundle_announces_a_lens_once_its_event_is_over(start, kafka):
    mjd = 60_000 + np.repeat(np.arange(0.1, 600, 6), 2) + np.tile([0, 0.05], 100)
    excess = np.random.default_rng(0).normal(1e5 * (magnification(mjd, PEAK, T_E, 0.25) - 1), 2e3)
    curve = LightCurve(mjd, excess, 2e3, ["g", "r"] * 100, kind=Kind.DETECTION, reference_flux_njy=1e5)
    packets = ztf_packets("SIMlens", curve, ra_deg=270.0, dec_deg=-20.0)
    rig.create_topic(kafka)
    rig.send(kafka, packets)
    start(model="paper").wait_for_alerts(len(packets))

    first, *later = rig.published(kafka)["SIMlens"]
    assert (first.model_name, first.event_type, first.status) == ("paper", "microlensing", Status.INITIAL)
    assert {alert.status for alert in later} == {Status.UPDATE}
    assert first.mjd > PEAK + 0.9 * T_E
    assert abs(first.t0 - PEAK) < 1

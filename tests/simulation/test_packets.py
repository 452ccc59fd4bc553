from functools import reduce

import numpy as np
import pytest

from broker_filter import Kind, LightCurve
from broker_filter.core.history import History
from broker_filter.demo.season import clear_lens, season, season_packets
from broker_filter.errors import InvalidInputError
from broker_filter.simulation.packets import ztf_packets
from tests.service.rig import decoded


def test_a_curve_comes_back_from_its_packets():
    curve = LightCurve(
        60_000 + np.arange(4.0),
        [3e4, -2e3, -5e4, 8e4],
        [6e3, 1e3, 2e3, 3e3],
        ["g", "r", "i", "r"],
        kind=[Kind.LIMIT, Kind.FORCED, Kind.DETECTION, Kind.DETECTION],
        reference_flux_njy=[np.nan, 2e5, 3e5, np.nan],
        field=500,
    )
    merged = reduce(History.merge, decoded(ztf_packets("SIM", curve))).curve
    np.testing.assert_allclose(merged.mjd, curve.mjd, rtol=0, atol=1e-8)
    for column in ("flux_njy", "flux_err_njy", "reference_flux_njy", "kind", "field"):
        np.testing.assert_allclose(getattr(merged, column), getattr(curve, column), rtol=1e-5)
    assert merged.band.tolist() == curve.band.tolist()


def test_each_detection_gives_an_alert_with_thirty_days_of_history():
    lens = clear_lens()
    alerts = decoded(lens.packets())
    assert len({alert.alert_id for alert in alerts}) == lens.curve.detected.sum()
    assert 25 < max(alert.mjd - alert.curve.mjd[0] for alert in alerts) <= 30


def test_a_curve_that_ztf_could_not_have_sent_is_refused():
    with pytest.raises(InvalidInputError, match="difference fluxes"):
        ztf_packets("SIM", LightCurve.from_magnitudes([60_000], [18], [0.1], "r"))


def test_a_season_is_repeatable_and_arrives_in_time_order():
    objects = season(seed=1)[:5]
    assert [one.curve for one in objects] == [one.curve for one in season(seed=1)[:5]]
    times = [alert.mjd for alert in decoded(season_packets(objects))]
    assert times == sorted(times)

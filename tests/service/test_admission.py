"""No one bad packet spoils an object."""

import copy
import random
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import count

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from broker_filter.core.history import MAX_HISTORY_EPOCHS, History
from broker_filter.core.lightcurve import Kind, LightCurve, curve_of_epochs, epochs_of
from broker_filter.core.time import mjd_now
from broker_filter.demo import season
from broker_filter.messages import wire
from broker_filter.plugins.generic import AlertClassifier
from broker_filter.readers.alerts import Decoder, from_record
from broker_filter.readers.alerts.files import read_messages
from broker_filter.service.admission import MAX_DAYS_AHEAD
from broker_filter.service.store.client import Store
from broker_filter.service.tracker import Tracker
from broker_filter.simulation.packets import ztf_alerts
from tests.readers.alerts.builders import dia_source, rubin_alert
from tests.service import rig
from tests.service.samples import history, lens_packets, with_candidate

LENS = rig.decoded(lens_packets())
PREFIXES = count()


@pytest.fixture
def tracker(redis_url, classifier):
    """Each call gives a worker's tracker, with histories of its own."""

    def make():
        store = Store(redis_url, prefix=f"{next(PREFIXES)}:")
        return Tracker(store, classifier, partial(wire.encode, form="avro"), max_days_ahead=MAX_DAYS_AHEAD)

    with threadpool_limits(1):  # As in a worker.
        yield make


def fed(tracker, alerts, batch_size=1_000):
    """The record after these alerts, and the failure of each."""
    batches = (alerts[start : start + batch_size] for start in range(0, len(alerts), batch_size))
    failures = [result.failure for batch in batches for result in tracker.update(batch).results]
    return tracker.store.read([alerts[0].object_id])[alerts[0].object_id].record, failures


def points(alert, mjd, kind):
    return replace(alert, curve=alert.curve.merge(LightCurve(mjd, 5e4, 1e4, "r", kind=kind)))


def with_other_fluxes(alert):
    epochs = epochs_of(alert.curve).copy()
    epochs["flux"] *= -1
    epochs["flux_err"] *= 0.9
    return replace(alert, curve=curve_of_epochs(epochs))


HALFWAY, MANY = LENS[20], np.arange(MAX_HISTORY_EPOCHS) / 1e4
WITHDRAWN_LATER = from_record(rubin_alert([dia_source(20_000, timeWithdrawnMjdTai=61e3)])).flags
BAD = {
    "a year ahead": (replace(HALFWAY, mjd=mjd_now() + 365), "future_time"),
    "in 2099": (replace(HALFWAY, mjd=87_800.0), "future_time"),
    "one limit ahead": (points(HALFWAY, [mjd_now() + 2], Kind.LIMIT), "future_time"),
    "a withdrawal ahead": (replace(HALFWAY, flags=WITHDRAWN_LATER), "future_time"),
    "a limit long after its alert": (points(HALFWAY, [HALFWAY.mjd + 100], Kind.LIMIT), "future_time"),
    "10,000 future limits": (points(HALFWAY, mjd_now() + 30 + MANY, Kind.LIMIT), "future_time"),
    "10,000 limits": (points(HALFWAY, HALFWAY.mjd - MANY, Kind.LIMIT), "over_limit"),
    "10,000 forced points": (points(HALFWAY, HALFWAY.mjd - MANY, Kind.FORCED), "replaces_history"),
    "other fluxes": (with_other_fluxes(HALFWAY), "replaces_history"),
    "90 degrees away": (replace(HALFWAY, ra_deg=HALFWAY.ra_deg - 90), "other_position"),
    "an arcminute away": (replace(HALFWAY, dec_deg=HALFWAY.dec_deg + 1 / 60), "other_position"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_packet_that_would_take_over_a_history_is_refused_and_changes_nothing(tracker, case):
    bad, reason = BAD[case]
    record, failures = fed(tracker(), [*LENS[:20], bad, *LENS[20:]])
    assert [(place, failure.reason) for place, failure in enumerate(failures) if failure] == [(20, reason)]
    assert record == fed(tracker(), LENS)[0]


def test_another_source_under_the_same_id_is_refused_for_good_with_both_positions(tracker):
    others = [replace(alert, ra_deg=20.0, dec_deg=-5.0) for alert in LENS[30:]]
    record, failures = fed(tracker(), [*LENS[:2], *others], batch_size=1)
    assert {failure.reason for failure in failures[2:]} == {"other_position"}
    assert "ra=20.00000 dec=-5.00000" in failures[2].detail
    assert f"ra={LENS[0].ra_deg:.5f} dec={LENS[0].dec_deg:+.5f}" in failures[2].detail
    assert record.history.ra_deg == LENS[0].ra_deg


@pytest.mark.parametrize("batch_size", [1, 2, 1_000])
def test_a_first_packet_at_a_wrong_position_is_outvoted_by_two_others_and_not_by_a_repeat(
    tracker, batch_size
):
    alerts = [replace(LENS[0], ra_deg=20.0), LENS[1], LENS[1], *LENS[2:]]
    record, failures = fed(tracker(), alerts, batch_size)
    assert [place for place, failure in enumerate(failures) if failure] == [1, 2]
    assert (record.history, record.is_confirmed) == (fed(tracker(), LENS[2:])[0].history, True)


@pytest.mark.parametrize(("here", "there"), [((359.9999, 0), (0.0001, 0)), ((0, 89.9999), (180, 89.9999))])
def test_neighbours_across_zero_hours_or_a_pole_are_one_source(tracker, here, there):
    alerts = [history(days=[n], ra_deg=ra, dec_deg=dec) for n, (ra, dec) in enumerate([here, there])]
    assert fed(tracker(), alerts)[1] == [None, None]


def test_no_real_packet_is_refused_in_any_order(tracker, real_data):
    decoder, folder = Decoder(schema_dir=real_data / "alerts/schemas/rubin"), real_data / "alerts"
    paths = [folder / "runs", folder / "ztf", folder / "rubin/9.0", folder / "rubin/10.0"]
    decoded = [one for _, packet in read_messages(paths) for one in decoder.decode(packet)]
    alerts = [one for one in decoded if isinstance(one, History)]
    random.Random(0).shuffle(alerts)
    assert len(alerts) > 2_000
    assert set(fed(replace(tracker(), max_days_ahead=1e5), alerts)[1]) == {None}


@cache
def stream(name, survey):
    one = getattr(season, name)()
    if survey == "ztf":
        place = {"ra_deg": one.ra_deg, "dec_deg": one.dec_deg, "star_score": one.star_score}
        return ztf_alerts(name, one.curve, **place)[:50]
    rows = epochs_of(one.curve[one.curve.detected])[:50].tolist()
    usual = {"ra": one.ra_deg, "dec": one.dec_deg, "reliability": 0.9, "timeWithdrawnMjdTai": None}
    sources = [
        dia_source(midpointMjdTai=mjd, psfFlux=flux, psfFluxErr=err, templateFlux=template, band="ugr"[band])
        | usual
        for mjd, flux, err, template, _, band, _ in rows
    ]
    return [rubin_alert(sources[:count], **source) for count, source in enumerate(sources)]


NONSENSE = [None, float("nan"), float("inf"), -999.0, 0.0, 1e-9, 1e12]
TIMES = [50_000.0, mjd_now() + 365, 87_800.0]
# A flux that the exposure could have had is one wrong point, and is for the model to withstand.
WRONG_VALUES = {
    **dict.fromkeys(["jd", "jdstarthist"], tuple(2_400_000.5 + mjd for mjd in TIMES)),
    **dict.fromkeys(["midpointMjdTai", "timeWithdrawnMjdTai"], TIMES),
    **dict.fromkeys(["magpsf", "diffmaglim", "magnr", "magzpsci"], (1.0, 26.0, 39.0)),
    **dict.fromkeys(["sigmapsf", "forcediffimflux", "forcediffimfluxunc", "distnr", "ssdistnr"], (50.0,)),
    **dict.fromkeys(["psfFlux", "psfFluxErr", "templateFlux"], (-1e12,)),
    **dict.fromkeys(["ra", "dec", "rb", "drb", "reliability", "sgscore1", "distpsnr1"], (1.0, 45.0)),
    **dict.fromkeys(["fid", "field", "ndethist"], (1, 3, 60_000)),
}


def rows_of(record):
    """Its own detection first."""
    lists = ("prv_candidates", "fp_hists", "prvDiaSources")
    return [
        record.get("candidate") or record["diaSource"],
        *(row for name in lists for row in record.get(name) or ()),
    ]


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(
    data=st.data(),
    name=st.sampled_from(["clear_lens", "clear_supernova", "clear_variable"]),
    survey=st.sampled_from(["ztf", "rubin"]),
)
def test_good_alerts_after_any_one_bad_field_give_the_verdict_that_they_would_alone(
    tracker, classifier, data, name, survey
):
    records = stream(name, survey)
    place = data.draw(st.integers(0, len(records) - 4), label="place")
    rows = rows_of(record := copy.deepcopy(records[place]))
    row = rows[data.draw(st.just(0) | st.integers(0, len(rows) - 1), label="row")]
    field = data.draw(st.sampled_from(sorted(row.keys() & WRONG_VALUES)), label="field")
    assume(field not in ("magnr", "templateFlux") or not is_first_of_its_band(row, records))  # See below.
    row[field] = data.draw(st.sampled_from([*WRONG_VALUES[field], *NONSENSE]), label="value")
    good, bad = good_alerts(name, survey), [one for one in [from_record(record)] if isinstance(one, History)]

    after, _ = fed(replace(tracker(), encode=None), [*good[:place], *bad, *good[place:]])

    alone = reduce(History.merge, good)
    assert after.score.label == classifier.classify(alone.curve, alone.context).label
    assert (after.history.mjd, after.history.context) == (alone.mjd, alone.context)


@pytest.mark.xfail(reason="the model takes a band's first reference flux alone for an earlier template")
def test_nor_does_a_wrong_reference_flux_on_the_first_point_of_a_band_change_the_verdict(tracker):
    first = copy.deepcopy(stream("clear_lens", "ztf")[0])
    first["candidate"]["magnr"] -= 2
    after, _ = fed(tracker(), [from_record(first), *good_alerts("clear_lens", "ztf")])
    assert after.score.label == "microlensing"


def is_first_of_its_band(row, records):
    time, band = ("jd", "fid") if "jd" in row else ("midpointMjdTai", "band")
    own = (rows_of(record)[0] for record in records)
    return row[time] <= min(one[time] for one in own if one[band] == row[band])


@cache
def good_alerts(name, survey):
    return [from_record(record) for record in stream(name, survey)]


@pytest.mark.slow
def test_a_worker_dead_letters_the_future_and_a_replay_with_the_setting_takes_it(
    start, kafka, redis_url, store
):
    rig.create_topic(kafka)
    simulated = with_candidate(lens_packets()[0], jd=2_487_800.5)
    rig.send(kafka, [simulated])
    (worker := start()).wait_for_alerts(1)
    [(value, headers)] = rig.dead_letters(kafka)
    assert (value, headers["reason"], store.read(["SIMlens"])) == (simulated, "future_time", {})
    assert "max_days_ahead" in headers["detail"]

    replay = partial(rig.invoke, "dead-letters", "--replay", "--kafka", kafka, "--redis", redis_url)
    assert "dead_letter: 1" in replay().output
    assert "scored: 1" in replay("--max-days-ahead", 30_000).output

    rig.send(kafka, lens_packets()[1:2])
    worker.wait_for_alerts(2)
    rig.wait_for(lambda: worker.incidents("future_history") == 1)


@pytest.mark.slow
def test_a_worker_counts_an_outvoted_history_and_does_not_take_it_for_a_loss(start, kafka):
    rig.create_topic(kafka)
    rig.send(kafka, [with_candidate(lens_packets()[0], ra=20.0), *lens_packets()[1:5]])
    (worker := start(batch_size=1)).wait_for_alerts(5)
    assert (worker.incidents("history_outvoted"), worker.incidents("redis_lost")) == (1, 0)
    assert worker.metric("dead_letters_total", reason="other_position") == 1


def test_the_plugin_reads_a_simulated_future_and_refuses_another_source(redis_url):
    first, second, third = (ztf_alerts("SIMlens", season.clear_lens().curve)[n] for n in (20, 21, 22))
    for record in (first, second, third):
        for row in (record["candidate"], *record["prv_candidates"], *(record["fp_hists"] or ())):
            row["jd"] += 20_000
    third["candidate"]["ra"] -= 90
    _, taken, refused = AlertClassifier(redis_url=redis_url).classify([first, second, third])
    assert taken.p_microlensing > 0.5
    assert refused.reason.startswith("not scored: other_position")

from functools import partial

import numpy as np
import pytest
from rich.progress import Progress

from broker_filter import Classifier, Kind, Label
from broker_filter.methods.default.training.epochs import Looks
from broker_filter.methods.default.training.examples import NO_ORIGIN, draw, origin_of
from broker_filter.methods.default.training.gathering import SOURCES, gather
from broker_filter.methods.default.training.learning import Design, learn
from broker_filter.methods.default.training.sky import Sky
from broker_filter.networks.descent import Size
from broker_filter.readers.labelled import Labelled
from broker_filter.simulation.lenses import Lens, lens_excess
from broker_filter.simulation.observing import Star, as_alerts
from tests import synthetic
from tests.synthetic import T0, dwarf_nova, lens, mira, nothing, observe, supernova


@pytest.fixture(scope="module")
def sky():
    years = partial(observe, days=(58800, 59700))
    return Sky(
        [
            Labelled("quiet", "unlabelled", "ztf", years(nothing)),
            Labelled("nova", "cv", "ztf", years(dwarf_nova)),
            Labelled("mira", "lpv", "asas", years(mira, bands="V")),
            Labelled("sn", "supernova", "ztf", synthetic.as_alerts(observe(supernova, noise=0.04), np.nan)),
        ]
    )


SMALL = Design(
    scout=Size(point_units=4, hidden_units=8, summaries=2, steps=50),
    encoder=Size(point_units=8, hidden_units=16, summaries=2, steps=1200),
    encoder_members=2,
    transient_units=(3,),
    lens_units=(3,),
    committee_looks=10_000,
)


def test_a_small_run_learns_to_tell_the_classes_apart(sky, tmp_path):
    rng, progress = np.random.default_rng(0), Progress(disable=True)
    learn(gather(sky, rng, progress, scale=0.004), rng, progress, SMALL).save(tmp_path)
    events = lens, supernova, dwarf_nova
    curves = [synthetic.as_alerts(observe(event, noise=0.04, seed=9)) for event in events]
    labels = [verdict.label for verdict in Classifier.load(tmp_path).classify_many(curves)]
    assert labels == [Label.MICROLENSING, Label.SUPERNOVA, Label.OTHER]


@pytest.mark.parametrize("source", [source.draw_one for source in SOURCES])
def test_one_seed_gives_the_same_curves(sky, source):
    first, second, other = (
        [example.curve for example in draw(partial(source, sky), 4, np.random.default_rng(seed))]
        for seed in (1, 1, 2)
    )
    assert first == second != other


@pytest.mark.parametrize(
    ("source", "origins"),
    [
        (Sky.real_variable, {origin_of("nova"), origin_of("mira")}),
        (Sky.real_supernova, {origin_of("sn")}),
        (Sky.lens_in_alerts, {origin_of("sn")}),
        (Sky.variable_in_alerts, {origin_of("sn")}),
        (Sky.simulated_variable, {NO_ORIGIN}),
    ],
)
def test_a_look_names_the_real_object_that_it_came_from(sky, source, origins):
    rng = np.random.default_rng(0)
    assert set(Looks.of(draw(partial(source, sky), 20, rng), rng).origins) == origins


def test_joined_looks_keep_their_order_and_precision():
    parts = [
        Looks(np.full((size, 2), size, "f4"), np.full((size, 2, 3), size, "f2"), *np.full((3, size), size))
        for size in (2, 0, 3)
    ]
    for column, pieces in zip(Looks.join(parts), zip(*parts, strict=True), strict=True):
        np.testing.assert_array_equal(column, np.concatenate(pieces), strict=True)


@pytest.mark.parametrize("source", [Sky.lens, Sky.lens_in_alerts, Sky.real_supernova, Sky.real_variable])
def test_visits_off_the_nightly_beat_tell_no_class(source):
    def nightly(curve):
        return Star.of(curve)._replace(mjd=np.floor(curve.mjd)).curve(curve.kind)

    nova = nightly(observe(dwarf_nova, days=(58800, 59700)))
    exploding = nightly(synthetic.as_alerts(observe(supernova, noise=0.04), np.nan))
    sky = Sky([Labelled("nova", "cv", "ztf", nova), Labelled("sn", "supernova", "ztf", exploding)])
    examples = draw(partial(source, sky), 120, np.random.default_rng(0))
    assert 0.3 < np.mean([(example.curve.mjd % 1).any() for example in examples]) < 0.7


def test_a_real_lens_is_never_trained_on():
    real = Labelled("lens", "microlensing", "ogle2", observe(lens, bands="I"))
    hosts, rng = Sky([real]).hosts, np.random.default_rng(0)
    assert not any("I" in hosts.draw(rng).band_names for _ in range(20))


def test_alerts_hold_limits_only_from_the_month_before_a_detection():
    curve = as_alerts(Star.of(observe(dwarf_nova)), np.random.default_rng(0), forced=False)
    assert set(curve.kind) == {Kind.LIMIT, Kind.DETECTION}
    assert curve.mjd[curve.detected][0] - curve.mjd[0] == pytest.approx(30, abs=2)
    assert curve.kind[-1] == Kind.DETECTION


def test_an_event_that_fills_its_curve_is_still_little_of_its_reference():
    host, event = (Star.of(observe(one)) for one in (nothing, partial(lens, t_e=400)))
    curves = (as_alerts(event, np.random.default_rng(seed), forced=True, host=host) for seed in range(5))
    references = np.concatenate([curve.reference_flux_njy for curve in curves])
    assert np.nanmax(references) == pytest.approx(1.25 * synthetic.STAR_NJY, rel=0.01)


@pytest.mark.parametrize("effect", ["parallax", "finite_source", "binary"])
def test_an_exotic_lens_departs_from_the_point_lens_but_peaks_near_it(effect):
    mjd, event = np.arange(T0 - 200, T0 + 200), Lens(T0, 60, 0.2, 1, 0, effect)
    exotic, plain = (
        lens_excess(one, mjd, 0 * mjd, np.random.default_rng(1))
        for one in (event, event._replace(effect="none"))
    )
    assert np.abs(exotic - plain).max() > 0.02
    assert abs(mjd[exotic.argmax()] - T0) < 40

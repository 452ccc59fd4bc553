from dataclasses import asdict, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from broker_filter import Label
from broker_filter.methods.default.decision import (
    MAX_AGE_EPOCHS,
    MAX_UNLIKELY_EPOCHS,
    EpochScore,
    Rule,
    Undecided,
)
from broker_filter.methods.default.released import ReleasedRule

LENS, SUPERNOVA = Label.MICROLENSING, Label.SUPERNOVA
PLAIN = Rule(0.9, 0.7, 0.1, 0.9, 0.1)
RULE = ReleasedRule(0.9, 0.7, 0.1, 0.9, 0.1, min_bright_nights=4)
CONFIRMED = replace(RULE, confirming_odds_share=0.5, max_supernova_age_epochs=40)


def forwards(scores, confirming_fraction, max_supernova_age):
    """The rule as a state machine, with the thresholds of `RULE` written out. Yields after each epoch."""
    active, age, unlikely, odds_before = None, 0, 0, 0.0
    for p_lens, p_supernova, nights, *_ in scores:
        if nights >= 4 and p_lens >= 0.9 and odds_before >= confirming_fraction * 9:
            active, age, unlikely = LENS, 0, 0
        elif nights >= 4 and p_supernova >= 0.9:
            active, age, unlikely = SUPERNOVA, 0, 0
        elif active:
            p = p_lens if active == LENS else p_supernova
            age, unlikely = age + 1, unlikely + (p <= 0.5)
            lapsed = age > 60 or unlikely > 20 if active == LENS else age > max_supernova_age or unlikely > 8
            if lapsed or nights < 3 or p < 0.1:
                active = None
        odds_before = p_lens / (1 - p_lens)
        yield active


probabilities = st.sampled_from(
    [(0.95, 0), (0.85, 0.12), (0.7, 0.2), (0.3, 0.6), (0.12, 0.05), (0.05, 0.5), (0.02, 0.95), (0, 0)]
)
runs = st.tuples(probabilities, st.sampled_from([9, 9, 9, 4, 3, 2]), st.sampled_from([1, 1, 1, 2, 8, 20, 59]))


@settings(max_examples=300)
@given(st.lists(runs, min_size=1, max_size=6), st.sampled_from([RULE, CONFIRMED]))
def test_the_rule_run_backwards_is_the_state_machine_run_forwards(runs, rule):
    scores = [EpochScore(*pair, nights) for pair, nights, length in runs for _ in range(length)]
    expected = list(forwards(scores, rule.confirming_odds_share, rule.max_supernova_age_epochs))
    assert [rule.active_alert(scores[index::-1]) for index in range(len(scores))] == expected
    for known in range(1, len(scores)):
        early = rule.active_alert(scores[::-1][:known], complete=False)
        assert early in (Undecided.NEEDS_EARLIER_EPOCHS, expected[-1])


@pytest.mark.parametrize(
    ("rule", "newest_first", "active"),
    [
        (RULE, [0.95], LENS),
        (RULE, [0.5, 0.2, 0.95], LENS),
        (RULE, [0.5, 0.01, 0.95], None),
        (RULE, [0.5, 0.5], None),
        (RULE, [0.3] * MAX_UNLIKELY_EPOCHS[LENS] + [0.95], LENS),
        (RULE, [0.3] * (MAX_UNLIKELY_EPOCHS[LENS] + 1) + [0.95], None),
        (RULE, [0.7] * MAX_AGE_EPOCHS + [0.95], LENS),
        (RULE, [0.7] * (MAX_AGE_EPOCHS + 1) + [0.95], None),
        (CONFIRMED, [0.95], None),
        (CONFIRMED, [0.95, 0.5, 0.85], None),
        (CONFIRMED, [0.95, 0.85], LENS),
        (CONFIRMED, [0.85, 0.95], None),
        (CONFIRMED, [0.95, 0.2, 0.95, 0.85], LENS),
        (CONFIRMED, [0.95, 0.01, 0.95, 0.85], None),
    ],
)
def test_an_alert_starts_high_and_ends_low(rule, newest_first, active):
    assert rule.active_alert([EpochScore(p, 0, 10) for p in newest_first]) == active


@pytest.mark.parametrize(("rise_days", "active"), [(0, SUPERNOVA), (12, SUPERNOVA), (28, None)])
def test_no_supernova_alert_starts_on_a_very_slow_rise(rise_days, active):
    rule, score = replace(RULE, max_supernova_rise_days=20), EpochScore(0, 0.99, 30, rise_days=rise_days)
    assert rule.active_alert([score]) == active
    assert active or "too slowly" in rule.obstacle(score)


@pytest.mark.parametrize(("p", "dip", "active"), [(0.92, 0.1, LENS), (0.92, 0.2, None), (0.98, 0.2, LENS)])
def test_a_star_that_has_dipped_needs_more(p, dip, active):
    rule = replace(RULE, max_lasting_dip=0.15, lens_start_after_dip=0.95)
    assert rule.active_alert([EpochScore(p, 0, 10, dip=dip)]) == active


def test_a_plain_variable_needs_no_earlier_epoch():
    assert CONFIRMED.active_alert([EpochScore(0.01, 0.01, 10)], complete=False) is None


@pytest.mark.parametrize(
    ("dip", "is_total", "starts"), [(0.1, False, LENS), (0.2, False, None), (0.2, True, LENS)]
)
def test_a_rule_on_dips_exempts_total_fluxes(dip, is_total, starts):
    score = EpochScore(0.95, 0, 10, is_total, dip=dip)
    assert replace(RULE, max_lasting_dip=0.15).active_alert([score]) == starts


@pytest.mark.parametrize(
    ("threshold", "is_total", "active"), [(None, True, LENS), (None, False, None), (0.9, True, None)]
)
def test_total_fluxes_need_less_unless_the_user_sets_the_threshold(threshold, is_total, active):
    assert Rule.of(asdict(RULE), threshold).active_alert([EpochScore(0.8, 0, 10, is_total)]) == active


def test_the_plain_rule_heeds_neither_dips_nor_slow_rises_and_asks_only_for_a_curve_that_was_fitted():
    assert PLAIN.active_alert([EpochScore(0.92, 0, 2, dip=0.9)]) == LENS
    assert PLAIN.active_alert([EpochScore(0, 0.92, 2, rise_days=90)]) == SUPERNOVA
    assert PLAIN.active_alert([one_night := EpochScore(0.99, 0, 1)]) is None
    assert "bright on 1 of the 2 nights" in PLAIN.obstacle(one_night)


@pytest.mark.parametrize(("before", "active"), [(0.4, None), (0.85, SUPERNOVA)])
def test_no_one_epoch_starts_a_supernova_alert_but_in_a_released_bundle(before, active):
    scores = [EpochScore(0, 0.95, 9), EpochScore(0, before, 9)]
    assert replace(PLAIN, confirming_odds_share=0.5).active_alert(scores) == active
    assert CONFIRMED.active_alert(scores) == SUPERNOVA


@pytest.mark.parametrize(
    ("own", "users", "has_archive", "active"),
    [(0.8, None, True, LENS), (0.8, None, False, None), (None, None, True, None), (0.8, 0.95, True, None)],
)
def test_a_bundle_may_start_a_lens_alert_sooner_with_an_archive(own, users, has_archive, active):
    rule = Rule.of(asdict(replace(PLAIN, archive_lens_start=own)), users)
    assert rule.active_alert([EpochScore(0.85, 0, 10, has_archive=has_archive)]) == active

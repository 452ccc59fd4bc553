from hypothesis import given
from hypothesis import strategies as st

from broker_filter.core.lifecycle import AlertState, Event, Status, advance
from broker_filter.core.verdict import Label

LENS, SUPERNOVA = Label.MICROLENSING, Label.SUPERNOVA


def follow(verdicts):
    state, told = AlertState(), []
    for verdict in verdicts:
        state, events = advance(state, verdict)
        told += events
    return state, told


def test_forty_alerts_of_one_supernova_are_one_discovery():
    _, told = follow([Label.INSUFFICIENT, Label.INDETERMINATE] + [SUPERNOVA] * 40)
    assert [event.status for event in told] == [Status.INITIAL] + [Status.UPDATE] * 39


def test_a_change_of_kind_retracts_on_one_topic_and_starts_on_the_other():
    _, told = follow([LENS, SUPERNOVA])
    assert told == [
        Event(LENS, Status.INITIAL, 1),
        Event(LENS, Status.RETRACTION, 2),
        Event(SUPERNOVA, Status.INITIAL, 3),
    ]


def test_an_alert_is_retracted_once_and_may_return():
    _, told = follow([LENS, Label.INDETERMINATE, Label.OTHER, LENS])
    assert [event.status for event in told] == [Status.INITIAL, Status.RETRACTION, Status.INITIAL]


@given(st.lists(st.sampled_from(Label), min_size=1))
def test_events_count_without_gaps_and_leave_the_last_verdict_state(verdicts):
    state, told = follow(verdicts)
    assert [event.sequence for event in told] == list(range(1, state.sequence + 1))
    believed = told[-1].label if told and told[-1].status is not Status.RETRACTION else None
    assert believed == state.label == (verdicts[-1] if verdicts[-1] in (LENS, SUPERNOVA) else None)

"""A star's past in the service, from a catalogue behind a web server on loopback."""

import json
import threading
from contextlib import closing

import pytest

from broker_filter.core.lifecycle import Status
from broker_filter.demo import season
from broker_filter.readers.archives import Archives, Patience
from broker_filter.service.monitoring.health import Health
from broker_filter.service.monitoring.metrics import Metrics
from broker_filter.service.sources import look_ups, rounds
from broker_filter.service.sources.pasts import Asker, place_of
from broker_filter.service.store import wanted
from broker_filter.service.store.client import Store
from broker_filter.service.store.wanted import Wanted
from tests.readers.archives import skies
from tests.readers.archives.servers import refusing, serving
from tests.service import rig
from tests.service.samples import history, lens_packets, quiet_past

RISE = lens_packets()[:20]
LENS = rig.decoded(RISE)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return quiet_past(tmp_path_factory.mktemp("archive"), season.clear_lens())


def looking_up(store, *places):
    metrics = Metrics(Health(), alert_topics=[], model="", checksum="")
    return closing(look_ups.LookUps(Asker(Archives(places, Patience(5, 1))), store, metrics)), metrics


def next_replies(queue):
    return rig.wait_for(lambda: queue.dispatch() or queue.take_replies())


def test_an_alert_waits_for_no_archive_and_the_answer_brings_an_update(start, kafka, operate, archive):
    with serving(archive) as server:
        server.fault, released = lambda handler: handler.answer(503), threading.Event()
        rig.create_topic(kafka)
        rig.send(kafka, [*RISE[:-1], season.clear_variable().packets()[0]])
        worker = start(archive=f"http://me:hush@{server.host}")
        rig.wait_for(lambda: worker.metric("look_ups_total", outcome="unreachable") > 0)
        assert (worker.metric("archive_up"), worker.is_ready()) == (0, True)

        server.fault, n_requests = lambda _: not released.wait(rig.PATIENCE_S), len(server.requests)
        rig.wait_for(lambda: len(server.requests) > n_requests)
        rig.send(kafka, RISE[-1:])
        worker.wait_for_alerts(len(RISE) + 1)
        early = rig.published(kafka)["SIMlens"]
        assert ({alert.n_archive_points for alert in early}, early[-1].mjd) == ({None}, LENS[-1].mjd)
        assert worker.metric("look_ups_waiting") == 1

        released.set()
        rig.wait_for(lambda: worker.metric("look_ups_total", outcome="found") > 0)
        [update] = rig.published(kafka)["SIMlens"][len(early) :]
        assert (update.status, update.n_archive_points, update.curve) == (Status.UPDATE, 200, early[-1].curve)

        n_requests = len(server.requests)
        rig.send(kafka, lens_packets()[20:22])
        worker.wait_for_alerts(len(RISE) + 3)
        rig.wait_for(lambda: worker.metric("look_ups_waiting") == 0)
        assert (len(server.requests), worker.metric("archive_up")) == (n_requests, 1)
    assert rig.published(kafka)["SIMlens"][-1].n_archive_points == 200
    shown = [json.loads(operate("show", name, "--json").stdout) for name in ("SIMlens", "SIMvariable")]
    assert [(one["n_archive_points"], len(one["archive_nights"] or ())) for one in shown] == [
        (200, 200),
        (None, 0),
    ]
    assert "hush" in worker.settings.secret_values()
    assert "hush" not in repr(worker.settings)


@pytest.mark.parametrize(
    "died", ["with the answer stored", pytest.param("before asking", marks=pytest.mark.slow)]
)
def test_what_a_dead_worker_had_in_hand_is_finished(
    start, feed, linking, store, kafka, archive, monkeypatch, died
):
    monkeypatch.setattr(wanted, "LEASE_S", 1.0)
    feed(LENS)
    (queue := Wanted(store)).add({"SIMlens": 0.9})
    assert (queue.take(5), len(queue)) == ({"SIMlens": -0.9}, 1)
    if died != "before asking":
        asker = Asker(Archives([archive]))
        [replies] = asker.replies({"SIMlens": place_of(store.read(["SIMlens"])["SIMlens"].record)})
        assert linking.amend(replies, asker.edit(replies)).unsent
    rig.create_topic(kafka)
    worker = start(archive=[archive])
    rig.wait_for(lambda: worker.check() or not len(queue))
    assert [alert.n_archive_points for alert in rig.published(kafka)["SIMlens"][-2:]] == [None, 200]


def test_the_queue_is_bounded_and_gives_the_likeliest_to_one_worker(valkeys, monkeypatch):
    monkeypatch.setattr(wanted, "MAX_WANTED", 3)
    with Store(valkeys.url, prefix="p:") as store:
        queue = Wanted(store)
        assert queue.add({"a": 0.1, "b": 0.5, "c": 0.3, "d": 0.9}) == 1
        assert queue.add({"a": 0.7}) == 0
        first = queue.take(2)
        assert list(first) == ["a", "b"]
        queue.add({"a": 0.8})
        assert list(queue.take(5)) == ["c"]
        queue.give_back(first)
        queue.postpone({"b": 100, "gone": 0})
        queue.remove(["c"])
        assert (queue.take(5), len(queue)) == ({"a": -0.7}, 2)


def test_a_look_up_that_keeps_failing_is_given_up_and_what_others_gave_is_kept(
    linking, store, archive, monkeypatch
):
    for name, value in {"FIRST_RETRY_S": 0, "POLL_INTERVAL_S": 0, "MAX_TRIES": 3}.items():
        monkeypatch.setattr(look_ups, name, value)
    stored = linking.update(LENS).changed.after
    with refusing() as address:
        opened, metrics = looking_up(store, archive, f"http://{address}")
        with opened as queue:
            queue.want(stored.values())
            for _ in range(3):
                assert len(Wanted(store)) == 1
                replies = next_replies(queue)
                changed = linking.amend(replies, queue.asker.edit(replies))
                queue.settle(replies)
    record = changed.after["SIMlens"].record
    assert (len(Wanted(store)), metrics.incidents.counts["look_up_dropped"]) == (0, 1)
    assert (len(record.additions.past.curve), queue.asker.is_wanted(record)) == (200, True)
    assert record.state.sequence == stored["SIMlens"].record.state.sequence + 1


def test_one_read_serves_a_cell_and_a_long_round_gives_the_rest_back(linking, store, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "ROUND_S", 0)
    places = {"a": skies.HERE, "b": skies.ELSEWHERE, "c": skies.moved(skies.HERE, north=100), "d": (1.0, 1.0)}
    linking.update([history(name, ra_deg=ra, dec_deg=dec) for name, (ra, dec) in places.items()])
    Wanted(store).add({"a": 0.9, "b": 0.5, "c": 0.1, "d": 0.05})
    opened, _ = looking_up(
        store, skies.release(tmp_path, [skies.row(skies.HERE), skies.row(skies.ELSEWHERE)])
    )
    with opened as queue:
        for expected in [{"a": "found", "c": "nothing_there"}, {"b": "found"}, {"d": "outside"}]:
            replies = next_replies(queue)
            assert {name: reply.answer.outcome for name, reply in replies.items()} == expected
            queue.settle(replies)


def test_rescore_catches_up_once_and_again_for_another_archive(
    operate, feed, kafka, store, archive, tmp_path
):
    feed([*LENS, history("unscored")])
    before = store.read(["SIMlens"])["SIMlens"].record
    assert (
        "Would publish update: 1" in operate("rescore", "--jobs=1", "--archive", archive, "--dry-run").stdout
    )
    with refusing() as address:
        dead = operate("rescore", "--jobs=1", "--archive", f"http://{address}")
    assert "to be looked up by another run: 1. The first: cannot read the archive" in dead.stderr
    assert operate("rescore", "--archive", tmp_path / "absent").exit_code == 1
    after = store.read(["SIMlens"])["SIMlens"].record
    assert (after.additions.past, after.state) == (None, before.state)

    elsewhere = skies.release(tmp_path / "elsewhere", [skies.row()])
    for place, n_looked_up, n_points in [(archive, 1, 200), (archive, 0, 200), (elsewhere, 1, 0)]:
        said = operate("rescore", "--jobs=1", "--archive", place).stdout
        assert said.startswith(f"Objects scored: 2. Looked up: {n_looked_up}.")
        assert said.endswith("update: 1.\n" if n_looked_up else "nothing.\n")
        assert rig.published(kafka)["SIMlens"][-1].n_archive_points == n_points


def test_check_tries_each_archive(operate, kafka, archive):
    rig.create_topic(kafka)
    with refusing() as address:
        result = operate(
            "check", "--topic", rig.TOPIC, "--archive", archive, "--archive", f"http://me:hush@{address}"
        )
    good, dead = (line for line in result.stdout.splitlines() if " archive " in line[:17])
    assert good == f"ok       archive 1: {archive} is a HATS catalogue of 1 cell"
    assert dead.startswith(f"failed   archive 2: cannot read the archive http://{address}")
    assert (result.exit_code, "hush" in result.output) == (1, False)

"""Workers and Valkey are killed at random while alerts stream in. The outcome must be that of a calm run."""

import itertools
import random
import re
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import pytest

from broker_filter.core.lifecycle import Status
from broker_filter.demo import servers
from broker_filter.demo.season import season
from broker_filter.methods.scorer import PLAUSIBLE_PROBABILITY
from broker_filter.service.sources.neighbours import sky_of, sources_of
from broker_filter.service.store.client import Store
from broker_filter.service.store.wanted import Wanted
from broker_filter.simulation.packets import encode, ztf_alerts
from tests.servers import empty_kafka
from tests.service import rig
from tests.service.faults import Valkeys
from tests.service.samples import follow_up_table, quiet_past

PARTITIONS = 6
N_WORKERS = 3
ROUNDS_PER_VALKEY_KILL = 5
ROUNDS_PER_RESCORE_KILL = 7
OBJECTS_PER_TWIN, LENSES_PER_COMMAND = 5, 2

# The clock is put back, so that no event is over and each retraction can be undone.
RESCORES_FOR_EVER = """
import itertools, sys, time
from broker_filter.cli import cli
from broker_filter.core import time as clock
clock.mjd_now = lambda: 0.0
for threshold in itertools.cycle(["0.999999", "0.5"]):
    time.sleep(1)
    try:
        cli(["rescore", "--jobs=1", "--threshold", threshold, *sys.argv[1:]])
    except SystemExit:
        pass
"""

COMMITS_FIRST = """
from broker_filter.cli import main
from broker_filter.service.worker import Worker
process = Worker.process
Worker.process = lambda worker, messages: (worker.consumer.commit(), process(worker, messages))
main()
"""


class Stream(NamedTuple):
    packets: list[bytes]
    object_ids: list[str]
    archive: Path
    commands: list[tuple[int, list]]
    """What people do meanwhile, each once that many packets have been sent."""


def stream_of(count, folder):
    """Simulated objects, one after another. No packet repeats an earlier detection, so every loss shows."""
    sent = list(itertools.islice(endless_packets(), count))
    firsts = {name: (number, one) for number, (name, one, _) in reversed(list(enumerate(sent)))}
    archive = quiet_past(
        folder / "archive", *(one for name, (_, one) in firsts.items() if "twin" not in name)
    )
    table = follow_up_table(folder / "mine.csv", range(10))
    lenses = sorted(
        (number + 1, name) for name, (number, one) in firsts.items() if one.truth == "microlensing"
    )
    deeds = (["add", table, "--telescope=LCO"], ["mark", "other"], ["mark", "supernova", "--alias={}-known"])
    commands = [
        (number, [verb, name, *(str(word).format(name) for word in words)])
        for (number, name), (verb, *words) in zip(
            lenses[::LENSES_PER_COMMAND], itertools.cycle(deeds), strict=False
        )
    ]
    return Stream([packet for *_, packet in sent], sorted(firsts), archive, commands)


def endless_packets():
    """Some of the objects have a second name, which gets every other alert."""
    for seed in itertools.count():
        for number, drawn in enumerate(season(seed)):
            one = replace(drawn, dec_deg=drawn.dec_deg + seed / 100)
            place = {"ra_deg": one.ra_deg, "dec_deg": one.dec_deg, "star_score": one.star_score}
            for turn, alert in enumerate(ztf_alerts(f"{one.object_id}-{seed}", one.curve, **place)):
                if number % OBJECTS_PER_TWIN == 0 and turn % 2:
                    alert["objectId"] += "-twin"
                limits = [row for row in alert["prv_candidates"] if "magpsf" not in row]
                yield alert["objectId"], one, encode(alert | {"prv_candidates": limits})


def carry_out(commands, kafka, url):
    """Each is repeated until it succeeds, as a person would, and never after that."""
    for _, words in commands:
        rig.wait_for(
            lambda words=words: rig.invoke(*words, "--kafka", kafka, "--redis", url).exit_code == 0, 300
        )


def await_look_ups(url):
    with Store(url, prefix="broker-filter:") as store:
        rig.wait_for(lambda: not len(Wanted(store)), timeout_s=300)


def calm_run(folder, stream):
    with empty_kafka() as kafka, servers.valkey() as url, rig.stopping() as adopt:
        rig.create_topic(kafka)
        rig.send(kafka, stream.packets)
        worker = adopt(rig.ProcessWorker(folder, kafka=kafka, redis=url, archive=stream.archive))
        rig.wait_for(lambda: worker.metric("alerts_total") >= len(stream.packets), timeout_s=600)
        carry_out(stream.commands, kafka, url)
        await_look_ups(url)
        return outcome(kafka, url, stream.object_ids)


def stormy_run(folder, valkeys, stream, *, rounds, seed, **worker_options):
    """Each round sends some of the packets, and kills a worker while they are being processed.

    Meanwhile `rescore` goes round and round, with a threshold that keeps contradicting the workers' verdicts.
    It has no archive, so a look-up that a crash lost would stay lost.
    """
    rng, packets = random.Random(seed), stream.packets
    with empty_kafka() as kafka, rig.stopping() as adopt:
        rig.create_topic(kafka, partitions=PARTITIONS)

        def join():
            settings = {"kafka": kafka, "redis": valkeys.url, "batch_size": 10, "connect_timeout_s": 60}
            return adopt(rig.ProcessWorker(folder, **settings, archive=stream.archive, **worker_options))

        def busy(at_least=1):
            found = [worker for worker in workers if worker.metric("assigned_partitions") > 0]
            return found if len(found) >= at_least else []

        def is_all_committed():
            time.sleep(0.3)  # Each query opens a consumer.
            return rig.committed(kafka, partitions=PARTITIONS) == len(packets)

        workers = [join() for _ in range(N_WORKERS)]
        addresses = [f"--kafka={kafka}", f"--redis={valkeys.url}"]
        rescoring, said = ExitStack(), folder / "rescore.log"
        adopt(SimpleNamespace(stop=rescoring.close))
        for number in range(rounds):
            if number % ROUNDS_PER_RESCORE_KILL == 0:
                rescoring.close()
                command = [sys.executable, "-c", RESCORES_FOR_EVER, *addresses]
                output = rescoring.enter_context(said.open("ab"))
                rescoring.enter_context(servers.tethered(command, stdout=output, stderr=output))
            victim = rng.choice(rig.wait_for(lambda: busy(at_least=N_WORKERS - 1)))
            first, stop = (n * len(packets) // rounds for n in (number, number + 1))
            with ExitStack() as afterwards:
                rig.send(kafka, packets[first:stop], partitions=PARTITIONS)
                time.sleep(rng.uniform(0, 0.05))
                if number % ROUNDS_PER_VALKEY_KILL == 0:
                    valkeys.kill(rng.choice(valkeys.ports))
                    afterwards.callback(valkeys.start)
                    time.sleep(rng.uniform(0.5, 1))
                else:
                    time.sleep(rng.uniform(0, 0.15))
                victim.check()
                victim.stop()
            workers.remove(victim)
            if rng.random() < 0.2:
                leaver = workers.pop(workers.index(rng.choice(rig.wait_for(busy))))
                leaver.process.terminate()
                assert leaver.process.wait(rig.PATIENCE_S) == 0, leaver.log
            workers += [join() for _ in range(N_WORKERS - len(workers))]
            carry_out([one for one in stream.commands if first < one[0] <= stop], kafka, valkeys.url)

        rig.wait_for(is_all_committed, timeout_s=300)
        rig.wait_for(lambda: "retraction" in said.read_text())
        rescoring.close()
        await_look_ups(valkeys.url)
        with mock.patch("broker_filter.core.time.mjd_now", return_value=0.0):
            assert rig.invoke("rescore", *addresses).exit_code == 0  # With the workers' own threshold.
        for worker in workers:
            worker.check()
        logs = "".join(log.read_text() for log in folder.glob("worker-*.log"))
        assert not re.findall("incident='(redis_lost|redis_evicted|passed_over)'", logs), "a false alarm"
        return outcome(kafka, valkeys.url, stream.object_ids)


def outcome(kafka, url, object_ids):
    assert not rig.dead_letters(kafka)
    with Store(url, prefix="broker-filter:") as store:
        records = {object_id: stored.record for object_id, stored in store.read(object_ids).items()}
        sources = sources_of(store, sky_of(store), records)
    return records, sources, rig.published(kafka)


def assert_same(stormy, calm):
    (records, sources, events), (calm_records, calm_sources, _) = stormy, calm
    histories = {object_id: record.history for object_id, record in records.items()}
    different = [key for key, record in calm_records.items() if histories.get(key) != record.history]
    assert not different, f"{len(different)} of {len(calm_records)} histories differ"
    assert any(record.state.label for record in calm_records.values())
    for object_id, record in records.items():
        source, calm_source, calm_record = (
            sources[object_id],
            calm_sources[object_id],
            calm_records[object_id],
        )
        assert source._replace(past=None) == calm_source._replace(past=None)
        assert record.additions.links == source.links
        for one, its in [(record, source), (calm_record, calm_source)]:
            assert its.past or (one.score.p_microlensing or 0) < PLAUSIBLE_PROBABILITY, "a look-up was lost"
        if bool(source.past) == bool(
            calm_source.past
        ):  # Else it was plausible only on the way, in one order.
            assert source.past == calm_source.past
            assert record.score == pytest.approx(calm_record.score, abs=1e-6)
            assert record.state.label == calm_record.state.label
        assert not record.outbox
        told = events.get(object_id, [])
        assert len(told) == record.state.sequence
        active = None
        for alert in told:
            assert active == (None if alert.status is Status.INITIAL else alert.event_type)
            active = None if alert.status is Status.RETRACTION else alert.event_type
        assert active == record.state.label
        if active:
            assert (told[-1].aliases, told[-1].n_points) == (source.aliases, len(source.history.curve))
            assert (told[-1].n_archive_points is None) == (source.past is None)
    for part in ("past", "mark", "linked", "names"):
        assert any(getattr(source, part) for source in sources.values()), f"no source has {part}"
    assert any("LCO" in source.history.curve.origin for source in sources.values())
    assert n_rescored(events), "rescore changed nothing, so the run does not show that it is safe"


def n_rescored(events):
    """Only `rescore` retracts an alert on the very source on which it was announced."""
    known = attrgetter("curve", "aliases", "marked_as", "n_archive_points")
    pairs = (pair for told in events.values() for pair in itertools.pairwise(told))
    return sum(new.status is Status.RETRACTION and known(new) == known(old) for old, new in pairs)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    stream = stream_of(1_500, folder := tmp_path_factory.mktemp("calm"))
    return stream, calm_run(folder, stream)


def test_a_few_kills_change_nothing(short, valkeys, tmp_path):
    stream, calm = short
    assert_same(stormy_run(tmp_path, valkeys, stream, rounds=4, seed=1), calm)


@pytest.mark.long_chaos
@pytest.mark.timeout(3_600)
@pytest.mark.parametrize("valkeys", [1, 3], ids=["one node", "cluster"], indirect=True)
def test_fifty_kills_in_twenty_thousand_alerts_change_nothing(valkeys, tmp_path):
    stream = stream_of(20_000, tmp_path)
    stormy = stormy_run(tmp_path, valkeys, stream, rounds=50, seed=2)
    assert_same(stormy, calm_run(tmp_path, stream))
    print(f"{len(stormy[0])} objects, {sum(map(len, stormy[2].values()))} events")
    print(f"{n_rescored(stormy[2])} retractions by rescore")


@pytest.mark.long_chaos
@pytest.mark.timeout(900)
def test_the_run_fails_a_worker_that_commits_its_offsets_first(short, tmp_path):
    stream, calm = short
    with Valkeys(tmp_path, 1) as valkeys:
        stormy = stormy_run(
            tmp_path, valkeys, stream._replace(commands=[]), rounds=11, seed=3, program=["-c", COMMITS_FIRST]
        )
    with pytest.raises(AssertionError, match="histories differ") as failure:
        assert_same(stormy, calm)
    print(str(failure.value).splitlines()[0])

"""Workers and Valkey are killed at random while alerts stream in. The outcome must be that of a calm run."""

import itertools
import random
import time
from contextlib import ExitStack

import pytest

from broker_filter.core.lifecycle import Status
from broker_filter.demo import servers
from broker_filter.demo.season import season
from broker_filter.service.store.client import Store
from broker_filter.simulation.packets import encode, ztf_alerts
from tests.service import rig
from tests.service.faults import Valkeys

PARTITIONS = 6
N_WORKERS = 3
ROUNDS_PER_VALKEY_KILL = 5

COMMITS_FIRST = """
from broker_filter.cli import main
from broker_filter.service.worker import Worker
process = Worker.process
Worker.process = lambda worker, messages: (worker.consumer.commit(), process(worker, messages))
main()
"""


def irreplaceable_packets(count):
    """Simulated objects, one after another. No packet repeats an earlier detection, so every loss shows."""
    pairs = list(itertools.islice(endless_packets(), count))
    return [packet for _, packet in pairs], sorted({object_id for object_id, _ in pairs})


def endless_packets():
    for seed in itertools.count():
        for one in season(seed):
            object_id = f"{one.object_id}-{seed}"
            place = {"ra_deg": one.ra_deg, "dec_deg": one.dec_deg, "star_score": one.star_score}
            for alert in ztf_alerts(object_id, one.curve, **place):
                limits = [row for row in alert["prv_candidates"] if "magpsf" not in row]
                yield object_id, encode(alert | {"prv_candidates": limits})


def calm_run(folder, packets, object_ids):
    with servers.kafka() as kafka, servers.valkey() as url, rig.stopping() as adopt:
        rig.create_topic(kafka)
        rig.send(kafka, packets)
        adopt(rig.ProcessWorker(folder, kafka=kafka, redis=url)).wait_for_alerts(len(packets))
        return outcome(kafka, url, object_ids)


def stormy_run(folder, valkeys, packets, object_ids, *, rounds, seed, **worker_options):
    """Each round sends a share of the packets, and kills a worker while they are being processed."""
    rng = random.Random(seed)
    with servers.kafka() as kafka, rig.stopping() as adopt:
        rig.create_topic(kafka, partitions=PARTITIONS)

        def join():
            settings = {"kafka": kafka, "redis": valkeys.url, "batch_size": 10, "connect_timeout_s": 60}
            return adopt(rig.ProcessWorker(folder, **settings, **worker_options))

        def busy(at_least=1):
            found = [worker for worker in workers if worker.metric("assigned_partitions")]
            return found if len(found) >= at_least else []

        def is_all_committed():
            time.sleep(0.3)  # Each look opens a consumer.
            return rig.committed(kafka, partitions=PARTITIONS) == len(packets)

        workers = [join() for _ in range(N_WORKERS)]
        for number in range(rounds):
            victim = rng.choice(rig.wait_for(lambda: busy(at_least=N_WORKERS - 1)))
            share = packets[number * len(packets) // rounds : (number + 1) * len(packets) // rounds]
            with ExitStack() as afterwards:
                rig.send(kafka, share, partitions=PARTITIONS)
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

        rig.wait_for(is_all_committed, timeout_s=300)
        for worker in workers:
            worker.check()
        return outcome(kafka, valkeys.url, object_ids)


def outcome(kafka, url, object_ids):
    assert not rig.dead_letters(kafka)
    with Store(url, prefix="broker-filter:") as store:
        records = {object_id: stored.record for object_id, stored in store.read(object_ids).items()}
    return records, rig.published(kafka)


def assert_same(stormy, calm):
    (records, events), (calm_records, _) = stormy, calm
    histories = {object_id: record.history for object_id, record in records.items()}
    different = [key for key, record in calm_records.items() if histories.get(key) != record.history]
    assert not different, f"{len(different)} of {len(calm_records)} histories differ"
    assert any(record.standing.label for record in calm_records.values())
    for object_id, record in records.items():
        assert record.score == pytest.approx(calm_records[object_id].score, abs=1e-6)
        assert record.standing.label == calm_records[object_id].standing.label
        assert not record.outbox
        told = events.get(object_id, [])
        assert len(told) == record.standing.sequence
        standing = None
        for alert in told:
            assert standing == (None if alert.status is Status.INITIAL else alert.event_type)
            standing = None if alert.status is Status.RETRACTION else alert.event_type
        assert standing == record.standing.label


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    packets, object_ids = irreplaceable_packets(1_500)
    return packets, object_ids, calm_run(tmp_path_factory.mktemp("calm"), packets, object_ids)


def test_a_few_kills_change_nothing(short, valkeys, tmp_path):
    packets, object_ids, calm = short
    assert_same(stormy_run(tmp_path, valkeys, packets, object_ids, rounds=4, seed=1), calm)


@pytest.mark.long_chaos
@pytest.mark.timeout(3_600)
@pytest.mark.parametrize("valkeys", [1, 3], ids=["one node", "cluster"], indirect=True)
def test_fifty_kills_in_twenty_thousand_alerts_change_nothing(valkeys, tmp_path):
    packets, object_ids = irreplaceable_packets(20_000)
    stormy = stormy_run(tmp_path, valkeys, packets, object_ids, rounds=50, seed=2)
    assert_same(stormy, calm_run(tmp_path, packets, object_ids))
    print(f"{len(stormy[0])} objects, {sum(map(len, stormy[1].values()))} events")


@pytest.mark.long_chaos
@pytest.mark.timeout(900)
def test_the_run_fails_a_worker_that_commits_its_offsets_first(short, tmp_path):
    packets, object_ids, calm = short
    with Valkeys(tmp_path, 1) as valkeys:
        stormy = stormy_run(
            tmp_path, valkeys, packets, object_ids, rounds=11, seed=3, program=["-c", COMMITS_FIRST]
        )
    with pytest.raises(AssertionError, match="histories differ") as failure:
        assert_same(stormy, calm)
    print(str(failure.value).splitlines()[0])

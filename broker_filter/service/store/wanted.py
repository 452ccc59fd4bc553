"""The objects that wait for a look-up, in one sorted set that all the workers share.

A score is the time at which an object is due, by Redis's clock, or else minus its probability. So the
likeliest lens comes first. A worker leases the objects that it takes, so a dead worker's fall due again.
"""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from broker_filter.service.store.client import Store

MAX_WANTED = 100_000  # About 12 MB.
LEASE_S = 15.0

_NOW = "local now = tonumber(redis.call('TIME')[1])"
_WANT = f"""{_NOW}
local size, refused = redis.call('ZCARD', KEYS[1]), 0
for at = 3, #ARGV, 2 do
  local due = redis.call('ZSCORE', KEYS[1], ARGV[at])
  if not due and size >= tonumber(ARGV[1]) then
    refused = refused + 1
  elseif not due or tonumber(due) <= now then
    size = size + redis.call('ZADD', KEYS[1], ARGV[at + 1], ARGV[at])
  end
end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return refused""".encode()
_TAKE = f"""{_NOW}
local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now, 'WITHSCORES', 'LIMIT', 0, ARGV[1])
for at = 1, #due, 2 do redis.call('ZADD', KEYS[1], now + ARGV[2], due[at]) end
return due""".encode()
_POSTPONE = f"""{_NOW}
for at = 1, #ARGV, 2 do redis.call('ZADD', KEYS[1], 'XX', now + ARGV[at + 1], ARGV[at]) end""".encode()


class Wanted:
    def __init__(self, store: Store, *, is_silent: bool = False) -> None:
        self._store, self._key = store, store.own_key("wanted-in-silence" if is_silent else "wanted")

    def __len__(self) -> int:
        """With those that are leased."""
        return int(self._store.send([("ZCARD", self._key)])[0])

    def add(self, probabilities: Mapping[str, float]) -> int:
        """Safe to repeat. Returns how many found the set full."""
        scores = chain.from_iterable((name, -p) for name, p in probabilities.items())
        return int(self._run(_WANT, MAX_WANTED, self._store.retention_ms, *scores)) if probabilities else 0

    def take(self, count: int) -> dict[str, float]:
        """Lease the first that are due. Returns their scores, for `give_back`."""
        due = self._run(_TAKE, count, LEASE_S)
        return {name.decode(): float(score) for name, score in zip(due[::2], due[1::2], strict=True)}

    def postpone(self, delays_s: Mapping[str, float]) -> None:
        """It also renews a lease."""
        if delays_s:
            self._run(_POSTPONE, *chain.from_iterable(delays_s.items()))

    def give_back(self, scores: Mapping[str, float]) -> None:
        self._store.send([("ZADD", self._key, "XX", score, name) for name, score in scores.items()])

    def remove(self, object_ids: Iterable[str]) -> None:
        self._store.send([("ZREM", self._key, name) for name in object_ids])

    def _run(self, script: bytes, *arguments: object) -> Any:
        return self._store.send([("EVAL", script, 1, self._key, *arguments)])[0]

"""Records in Redis or Redis Cluster: one key an object, and one round trip for a batch of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.exceptions import AuthenticationError, RedisClusterException, RedisError, ResponseError
from redis.retry import Retry

from broker_filter.errors import InvalidInputError, UnavailableError
from broker_filter.service.store.record import (
    STAMP,
    Record,
    UnreadableRecordError,
    outbox_start,
    pack,
    unpack,
)

ANSWER_TIMEOUT_S = 3.0
RETENTION_DAYS = 365.0
MS_PER_DAY = 86_400_000

# The scripts are short and travel with each call, so no restart or failover can lose them.
_COMPARE_AND_SET = f"""
if redis.call('GETRANGE', KEYS[1], 0, {STAMP.size - 1}) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
return 1""".encode()
_CLEAR_OUTBOX = f"""
if redis.call('GETRANGE', KEYS[1], 0, {STAMP.size - 1}) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], redis.call('GETRANGE', KEYS[1], 0, ARGV[2] - 1), 'KEEPTTL')
return 1""".encode()


class Stored(NamedTuple):
    """A record, with the stamp that says which write it came from."""

    record: Record
    stamp: bytes


class Store:
    """Connects on first use. Whatever goes wrong on the server is an `UnavailableError`, safe to retry."""

    def __init__(
        self, url: str, *, prefix: str, password: str | None = None, retention_days: float = RETENTION_DAYS
    ) -> None:
        self.address = _address(url)
        self._url, self._password, self._prefix = url, password, prefix
        self._retention_ms = b"%d" % max(1, retention_days * MS_PER_DAY)
        self._client: Any = None
        self._cluster_nodes: list[tuple[str, int]] = []

    def read(self, object_ids: Iterable[str]) -> dict[str, Stored | UnreadableRecordError]:
        """The records that exist. One that cannot be read is returned as its error, and spoils no other."""
        object_ids = list(object_ids)
        replies = self._send([("GET", self._prefix + object_id) for object_id in object_ids])
        pairs = zip(object_ids, replies, strict=True)
        return {object_id: _stored(object_id, reply) for object_id, reply in pairs if reply is not None}

    def write(self, records: Mapping[str, Record], replacing: Mapping[str, Stored]) -> dict[str, Stored]:
        """Write each record unless someone else has since changed what it replaces; return those written."""
        commands, attempts = [], []
        for object_id, record in records.items():
            packed = pack(record)
            expected = replacing[object_id].stamp if object_id in replacing else b""
            key = self._prefix + object_id
            commands.append(("EVAL", _COMPARE_AND_SET, 1, key, expected, packed, self._retention_ms))
            attempts.append((object_id, Stored(record, packed[: STAMP.size])))
        replies = self._send(commands)
        return dict(attempt for attempt, reply in zip(attempts, replies, strict=True) if reply == 1)

    def mark_sent(self, sent: Mapping[str, Stored]) -> None:
        """Clear these outboxes. Whoever has written to a record since has taken its outbox over."""
        commands = [
            ("EVAL", _CLEAR_OUTBOX, 1, self._prefix + object_id, stamp, outbox_start(stamp))
            for object_id, (_, stamp) in sent.items()
        ]
        self._send(commands)

    def ping(self) -> None:
        with self._connected() as client:
            if self._cluster_nodes:
                client.ping(target_nodes="primaries")
            else:
                client.ping()

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send(self, commands: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Each command's reply. The only error among them is that of a key which holds another type."""
        if not commands:
            return []
        with self._connected() as client:
            pipeline = client.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = pipeline.execute(raise_on_error=False)
            for reply in replies:
                if isinstance(reply, Exception) and "WRONGTYPE" not in str(reply):
                    raise reply
            return replies

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        try:
            self._client = self._client or self._connect()
            yield self._client
        except (RedisError, RedisClusterException, OSError) as error:
            self.close()  # After a failover, the name may lead to another server.
            verb = "log in to" if isinstance(error, AuthenticationError) else "use"
            raise UnavailableError(f"cannot {verb} Redis at {self.address}: {error}") from None

    def _connect(self) -> Any:
        options: dict[str, Any] = {
            "password": self._password,
            "socket_timeout": ANSWER_TIMEOUT_S,
            "socket_connect_timeout": ANSWER_TIMEOUT_S,
            "retry": Retry(NoBackoff(), 0),  # The caller retries, and keeps its place in the group meanwhile.
        }
        if not self._cluster_nodes:
            try:
                single: Any = redis.Redis.from_url(self._url, **options)
                single.execute_command("CLUSTER", "SLOTS")
            except ResponseError:  # The server is no member of a cluster.
                return single
            except (TypeError, ValueError):
                raise InvalidInputError(f"the URL of Redis at {self.address} has a wrong option") from None
            single.close()
        # The node in the URL may be the one that failed, so ask any that we have known.
        seeds = [ClusterNode(*node) for node in self._cluster_nodes]  # type: ignore[no-untyped-call]
        cluster: Any = redis.RedisCluster.from_url(self._url, startup_nodes=seeds, **options)
        self._cluster_nodes = [(node.host, node.port) for node in cluster.get_nodes()]
        return cluster


def _stored(object_id: str, reply: bytes | Exception) -> Stored | UnreadableRecordError:
    if isinstance(reply, Exception):
        return UnreadableRecordError(f"the key of {object_id!r} holds another type of value")
    try:
        return Stored(unpack(object_id, reply), reply[: STAMP.size])
    except UnreadableRecordError as error:
        return error


def _address(url: str) -> str:
    """The part of `url` that may be shown."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme == "unix" and parts.path:
            return parts.path
        is_database = parts.path.strip("/").isdigit() or not parts.path.strip("/")
        is_whole = "@" not in parts.query + parts.fragment  # Else the "host" is a piece of the password.
        if parts.scheme in ("redis", "rediss") and parts.hostname and is_database and is_whole:
            return f"{parts.hostname}:{parts.port or 6379}"
    form = "redis[s]://[USER:PASSWORD@]HOST[:PORT][/DB]"
    raise InvalidInputError(f"the Redis URL is not {form}, percent-encoded")

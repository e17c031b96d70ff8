"""What passes through Redis beside Celery's messages: blobs, heartbeats and short lists."""

import json
import socket
from collections.abc import Collection, Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

PREFIX = "cladeworks:"
_DAY = 24 * 3600

_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}
SOCKET_OPTIONS: dict[str, Any] = {
    "socket_timeout": 10,
    "socket_connect_timeout": 3,
    "socket_keepalive": True,
    "socket_keepalive_options": {
        getattr(socket, name): value for name, value in _KEEPALIVE.items() if hasattr(socket, name)
    },
}


def with_tls_checks(url: str) -> str:
    """Left alone, Celery would accept any certificate from a rediss:// broker."""
    parts = urlsplit(url)
    if parts.scheme != "rediss":
        return url
    query = {"ssl_cert_reqs": "required", **dict(parse_qsl(parts.query))}
    return parts._replace(query=urlencode(query)).geturl()


class Broker:
    """Nothing here needs to survive: whatever Redis loses is sent again."""

    def __init__(self, url: str) -> None:
        retry = Retry(NoBackoff(), 1)
        self._redis: Any = Redis.from_url(with_tls_checks(url), retry=retry, **SOCKET_OPTIONS)

    def ping(self) -> None:
        self._redis.ping()

    def publish_blobs(
        self, job: str, blobs: Mapping[str, bytes], stale: Collection[str], seconds: int = _DAY
    ) -> None:
        key, pipeline = f"{PREFIX}blobs:{job}", self._redis.pipeline(transaction=False)
        if stale:
            pipeline.hdel(key, *stale)
        if blobs:
            pipeline.hset(key, mapping=blobs)
        pipeline.expire(key, seconds).execute()

    def blob_or_none(self, job: str, digest: str) -> bytes | None:
        try:
            return self._redis.hget(f"{PREFIX}blobs:{job}", digest)
        except RedisError:
            return None

    def drop_blobs(self, job: str) -> None:
        self._redis.unlink(f"{PREFIX}blobs:{job}")

    def beat(self, instance: str, heartbeat: Mapping[str, Any]) -> None:
        self._redis.hset(f"{PREFIX}heartbeats", instance, json.dumps(heartbeat))

    def heartbeats(self) -> dict[str, bytes]:
        """Each worker's latest, as JSON."""
        found = self._redis.hgetall(f"{PREFIX}heartbeats")
        return {instance.decode(errors="replace"): beat for instance, beat in found.items()}

    def forget_worker(self, instance: str) -> None:
        self._redis.hdel(f"{PREFIX}heartbeats", instance)

    def forget_queue(self, queue: str) -> None:
        self._redis.unlink(f"{PREFIX}{queue}", f"{PREFIX}_kombu.binding.{queue}")

    def instruct(self, instance: str, instruction: Mapping[str, Any]) -> None:
        self.exchange(f"instructions:{instance}", [instruction])

    def next_instruction(self, instance: str, seconds: float) -> dict[str, Any]:
        found = self.exchange(take_from=f"instructions:{instance}", wait=seconds)
        return found[0] if found else {}

    def exchange(
        self,
        add_to: str = "",
        messages: Sequence[Mapping[str, Any]] = (),
        *,
        take_from: str = "",
        wait: float = 0,
        most: int = 1,
    ) -> list[Any]:
        """In one trip, add to a list that lasts a minute, and take from the head of another."""
        pipeline = self._redis.pipeline(transaction=False)
        if messages:
            pipeline.rpush(PREFIX + add_to, *map(json.dumps, messages)).expire(PREFIX + add_to, 60)
        if wait:
            pipeline.blpop(PREFIX + take_from, wait)
        if take_from:
            pipeline.lpop(PREFIX + take_from, most - bool(wait))
        replies = pipeline.execute()
        awaited = replies[-2][1:] if wait and replies[-2] else []
        return [json.loads(text) for text in (*awaited, *((take_from and replies[-1]) or ()))]

    def set_sole_batch(self, batch: int, seconds: float) -> None:
        """Name the batch, or with 0 none, that may outstay its time because nothing else waits."""
        self._redis.set(f"{PREFIX}sole-batch", batch, px=round(1000 * seconds))

    def is_sole_batch(self, batch: int) -> bool:
        try:
            return int(self._redis.get(f"{PREFIX}sole-batch") or 0) == batch
        except RedisError:
            return False

    def set_coordinator_status(self, trouble: str, seconds: float) -> None:
        self._redis.set(f"{PREFIX}coordinator", trouble, px=round(1000 * seconds))

    def coordinator_status(self) -> str | None:
        """Empty when all is well, and None when no coordinator runs."""
        status = self._redis.get(f"{PREFIX}coordinator")
        return None if status is None else status.decode()

"""Sharing stages that are too short for a trip through the coordinator.

The slot that runs such stages leads a crew. It posts pieces of each stage on a list in the broker,
and it and its helpers take them in turn. The leader relies on no helper: whatever is not back in
good time it computes itself, so a lost helper costs a moment and never a result.
"""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

from redis import RedisError

from phylo_engine.staging.analysis import Partial
from worker.broker import Broker
from worker.messages import Help, Piece, PieceDone, Seat, blobs_from_text, blobs_to_text
from worker.parcels import Parcel, pack, unpack

# A helper that hears nothing for so long is of more use elsewhere.
_IDLE_SECONDS = 0.3
_GRACE_SECONDS = 0.02
# A leader goes on alone once waiting has cost this much more than the help has saved.
_MOST_LOSS_SECONDS = 0.25


def crew_name(job: str, leader: int) -> str:
    return f"crew:{job}:{leader}"


class Crew:
    """The leader's side. The broker has the `known` blobs already, under the job's name."""

    def __init__(self, broker: Broker, name: str, helpers: int, known: Parcel) -> None:
        self._broker, self._name, self._seats = broker, name, helpers
        self._known, self._published = set(known.blobs), set[str]()
        self._saved = 0.0
        self.helpers = helpers

    def share(
        self,
        state: Parcel,
        elapsed: float,
        batches: list[range],
        run: Callable[[range], Partial],
        pool: Executor | None,
        lanes: int,
    ) -> tuple[list[Partial], list[Help]]:
        """Every batch's result, and who helped. `lanes` of the pool's threads work here."""
        done: dict[int, Partial] = {}
        helped: dict[int, Help] = {}

        def work(items: range) -> None:
            done[items.start] = run(items)
            while pieces := self._take("pieces"):
                done[pieces[0]["first"]] = run(range(pieces[0]["first"], pieces[0]["stop"]))

        began = time.monotonic()
        self._post(state, elapsed, batches[lanes:])
        list((pool.map if pool else map)(work, batches[:lanes]))
        missing = {items.start: items for items in batches if items.start not in done}
        own = batches[-1].stop - sum(map(len, missing.values()))
        waiting_since = time.monotonic()
        item_seconds = (waiting_since - began) / own
        while missing:
            patience = 2 * lanes * item_seconds * max(map(len, missing.values())) + _GRACE_SECONDS
            results: list[PieceDone] = self._take("results", patience, len(missing))
            for result in results:
                if result["piece"]["state"] == state.digest and (
                    items := missing.pop(result["piece"]["first"], None)
                ):
                    blobs, seat = blobs_from_text(result["blobs"]), result["seat"]
                    done[items.start] = unpack(result["digest"], blobs.__getitem__)[0]
                    share = helped.setdefault(seat["batch"], Help(seat=seat, items=0, seconds=0))
                    share["items"] += len(items)
                    share["seconds"] += result["seconds"]
            if not results:
                first, items = missing.popitem()
                done[first] = run(items)
        self._saved += (batches[-1].stop - own) * item_seconds
        self._saved -= time.monotonic() - waiting_since
        if self._saved < -_MOST_LOSS_SECONDS:
            self.close()
        return [done[items.start] for items in batches], list(helped.values())

    def close(self) -> None:
        if self.helpers:
            self.helpers = 0
            with suppress(RedisError):
                self._broker.exchange(f"{self._name}:pieces", [{}] * self._seats)
                self._broker.drop_blobs(self._name)

    def _post(self, state: Parcel, elapsed: float, batches: list[range]) -> None:
        wanted = state.blobs.keys() - self._known
        new = {name: state.blobs[name] for name in wanted - self._published}
        pieces = [
            Piece(state=state.digest, elapsed=elapsed, first=items.start, stop=items.stop)
            for items in batches
        ]
        try:
            self._broker.publish_blobs(self._name, new, self._published - wanted, seconds=60)
            self._published = wanted
            self._broker.exchange(f"{self._name}:pieces", pieces)
        except RedisError:
            self.helpers = 0

    def _take(self, which: str, wait: float = 0, most: int = 1) -> list[Any]:
        try:
            if self.helpers:
                return self._broker.exchange(
                    take_from=f"{self._name}:{which}", wait=wait, most=most
                )
        except RedisError:
            self.helpers = 0
        return []


def assist(broker: Broker, name: str, seat: Seat, run: Callable[[Piece], Partial]) -> None:
    """The helper's side: do pieces until dismissed by an empty one, or until none comes."""
    results: list[PieceDone] = []
    while True:
        pieces = broker.exchange(
            f"{name}:results", results, take_from=f"{name}:pieces", wait=_IDLE_SECONDS
        )
        if not any(pieces):
            return
        began, piece = time.monotonic(), pieces[0]
        parcel = pack(run(piece))
        seconds, blobs = time.monotonic() - began, blobs_to_text(parcel.blobs, {})
        results = [
            PieceDone(piece=piece, seat=seat, seconds=seconds, digest=parcel.digest, blobs=blobs)
        ]

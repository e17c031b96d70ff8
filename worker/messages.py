"""What the coordinator and the workers say to each other. All of it is plain JSON."""

import base64
from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

from phylo_engine.staging import codec


class Onward(TypedDict):
    """Leave to merge a whole stage and go on to the next, for up to `seconds` in all.

    The worker stops before a stage that needs more than `memory`, or that could be shared and
    should take more than `share_above` seconds. Up to `helpers` other slots may join its crew.
    """

    seconds: float
    share_above: float
    memory: int
    costs: dict[str, float]
    helpers: int


class Seat(TypedDict):
    """A helper's place in the crew of the batch `leader`, and how the ledger knows that helper."""

    leader: int
    batch: int
    worker: int
    slot: int


class Order(TypedDict):
    """A batch to compute. `inputs` and `state` are digests, and `stage` a number.

    One with a `seat` has no items of its own.
    """

    batch: int
    job: str
    stage: int
    inputs: str
    state: str
    first: int
    stop: int
    threads: int
    elapsed: float
    onward: Onward | None
    seat: Seat | None


class Piece(TypedDict):
    """Items that the leader of a crew offers to its helpers."""

    state: str
    elapsed: float
    first: int
    stop: int


class PieceDone(TypedDict):
    piece: Piece
    seat: Seat
    seconds: float
    digest: str
    blobs: list[str]


class Help(TypedDict):
    """What one helper did of a stage."""

    seat: Seat
    items: int
    seconds: float


class Step(TypedDict):
    """A stage that a worker ran and merged. `began` counts seconds from the order's arrival.

    `work` is what it would have taken on one thread of speed 1.
    """

    stage: dict[str, Any]
    began: float
    seconds: float
    work: float
    score: float | None
    log: list[str]
    appended: dict[str, str]
    helped: NotRequired[list[Help]]


class Answer(TypedDict):
    """`digest` names the partial result if solved, and the state after `steps` if advanced.

    `blobs` holds those of its blobs that the coordinator lacks. An answer that is `going_on` will
    be followed by another.
    """

    batch: int
    job: str
    stage: int
    outcome: Literal["solved", "advanced", "helped", "missing", "refused", "failed"]
    seconds: NotRequired[float]
    transfer_seconds: NotRequired[float]
    bytes_fetched: NotRequired[int]
    digest: NotRequired[str]
    blobs: NotRequired[list[str]]
    steps: NotRequired[list[Step]]
    going_on: NotRequired[bool]
    message: NotRequired[str]


class Heartbeat(TypedDict):
    """`queues` gives the number of each ready slot, and `crashes` the exit codes of recent batches.

    Later versions must keep these keys, so that a portal can say why it gives a worker no work.
    """

    count: int
    name: str
    version: str
    cores: int
    slots: int
    memory: int
    speed: float
    queues: dict[str, int]
    running: list[int]
    crashes: dict[str, int]
    leaving: bool


def blobs_to_text(blobs: Mapping[str, bytes], known: Mapping[str, bytes]) -> list[str]:
    return [base64.b64encode(blob).decode() for name, blob in blobs.items() if name not in known]


def blobs_from_text(texts: list[str]) -> dict[str, bytes]:
    return {codec.digest(blob): blob for blob in map(base64.b64decode, texts)}

"""Copies of jobs, decoded here and as blobs in the broker. All can be rebuilt."""

from collections import OrderedDict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

from jobs import storage
from jobs.connection import broker
from jobs.models import Job
from phylo_engine.analyses import get_analysis
from phylo_engine.errors import InputError
from phylo_engine.staging.analysis import Analysis, State
from phylo_engine.staging.inputs import Inputs
from worker.parcels import Parcel, unpack

_JOBS_KEPT = 64
_LARGEST_BLOB = 500_000_000


@dataclass
class Workspace:
    job_id: UUID
    analysis: Analysis
    inputs: Inputs
    inputs_parcel: Parcel
    state: State = field(default_factory=dict)
    state_parcel: Parcel = field(default_factory=lambda: Parcel("", {}))
    published: set[str] = field(default_factory=set)

    @property
    def blobs(self) -> dict[str, bytes]:
        return self.inputs_parcel.blobs | self.state_parcel.blobs

    def unpack(self, digest: str, new: Mapping[str, bytes] | None = None) -> tuple[Any, Parcel]:
        held = self.blobs | dict(new or {})
        return unpack(digest, lambda name: held.get(name) or storage.read_blob(self.job_id, name))

    def publish(self) -> None:
        """Make the broker hold the inputs and this state, and no earlier one."""
        blobs = self.blobs
        if self.published != blobs.keys():
            new = {name: blob for name, blob in blobs.items() if name not in self.published}
            if any(len(blob) > _LARGEST_BLOB for blob in new.values()):
                raise InputError(
                    "This job's data are too large for the broker to carry. "
                    "Use fewer sequences, or run it on one machine with `cladeworks run`."
                )
            broker().publish_blobs(str(self.job_id), new, stale=self.published - blobs.keys())
            self.published = set(blobs)


class Workspaces:
    def __init__(self) -> None:
        self._open: OrderedDict[UUID, Workspace] = OrderedDict()
        self._in_broker: set[UUID] = set()

    def of(self, job: Job) -> Workspace:
        """At the job's checkpoint."""
        space = self._open.pop(job.id, None) or _load(job)
        self._open[job.id] = space
        self._in_broker.add(job.id)
        if len(self._open) > _JOBS_KEPT:
            self._open.popitem(last=False)
        if space.state_parcel.digest != job.checkpoint:
            space.state, space.state_parcel = space.unpack(job.checkpoint)
        return space

    def forget_published(self) -> None:
        for space in self._open.values():
            space.published.clear()

    def keep_only(self, job_ids: Collection[UUID]) -> None:
        for job_id in self._in_broker.difference(job_ids):
            broker().drop_blobs(str(job_id))
            self._in_broker.remove(job_id)
            self._open.pop(job_id, None)


def _load(job: Job) -> Workspace:
    analysis = get_analysis(job.method)
    if job.state_version > analysis.state_version:
        raise InputError(
            "This job was begun by a later version of Cladeworks, whose checkpoints this one "
            "cannot continue. Upgrade and resume it, or run it again."
        )
    value, parcel = unpack(job.inputs, lambda name: storage.read_blob(job.id, name))
    return Workspace(job.id, analysis, Inputs.from_state(value), parcel)

"""A value as content-addressed blobs: its JSON document, and the large arrays that it names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from phylo_engine.staging import codec


@dataclass(frozen=True)
class Parcel:
    """`digest` names the document, which is one of the `blobs`."""

    digest: str
    blobs: dict[str, bytes]


def pack(value: Any) -> Parcel:
    document, blobs = codec.encode(value)
    digest = codec.digest(document)
    return Parcel(digest, {**blobs, digest: document})


def unpack(digest: str, fetch: Callable[[str], bytes]) -> tuple[Any, Parcel]:
    """The value, and the blobs that it was made from."""
    blobs: dict[str, bytes] = {}

    def remember(name: str) -> bytes:
        if name not in blobs:
            blobs[name] = fetch(name)
        return blobs[name]

    return codec.decode(remember(digest), remember), Parcel(digest, blobs)


def repacked(value: Any) -> tuple[Any, Parcel]:
    """The value as any other machine would see it, so that where it is used cannot matter."""
    parcel = pack(value)
    return unpack(parcel.digest, parcel.blobs.__getitem__)

"""States, inputs and partial results as JSON, with large arrays kept apart as blobs.

A value is made of dicts with string keys, lists, numbers, strings, None and numeric arrays. A blob
is named by the hash of its bytes, so a table that many states share is stored and sent once.
Decoded arrays may be shared between states: never write to one.
"""

import base64
import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

INLINE_BYTES = 16_384


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def encode(value: Any) -> tuple[bytes, dict[str, bytes]]:
    """Return the JSON document, and the blobs that it refers to by digest."""
    blobs: dict[str, bytes] = {}

    def convert(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if not isinstance(item, np.ndarray) or item.dtype.kind not in "biuf":
            raise TypeError(f"{type(item).__name__} cannot be part of a state")
        content = item.tobytes()
        described = {"$array": item.dtype.str, "shape": item.shape}
        if len(content) <= INLINE_BYTES:
            return described | {"bytes": base64.b64encode(content).decode()}
        name = digest(content)
        blobs[name] = content
        return described | {"blob": name}

    return json.dumps(value, default=convert, separators=(",", ":")).encode(), blobs


def decode(document: bytes, fetch: Callable[[str], bytes]) -> Any:
    """Undo `encode`; `fetch` gives a blob's bytes."""

    def convert(item: dict[str, Any]) -> Any:
        if "$array" not in item:
            return item
        content = fetch(item["blob"]) if "blob" in item else base64.b64decode(item["bytes"])
        # A copy, because Numba would compile every kernel again for read-only arrays.
        return np.frombuffer(content, item["$array"]).reshape(item["shape"]).copy()

    return json.loads(document, object_hook=convert)

"""Where compiled kernels are kept, and when they go stale.

Numba's own cache lives beside the source, which may be read-only, and misses edits to a callee
in another file. This one lives in the user's cache folder, under a hash of the kernel's module
and of every engine module that it imports, directly or not.
"""

import fcntl
import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching

logger = logging.getLogger("phylo_engine")

_SOURCE_ROOT = Path(__file__).parents[2]
_ENGINE_IMPORT = re.compile(r"^from (phylo_engine[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def cache_folder() -> Path:
    """`CLADEWORKS_CACHE_DIR`, else the user's cache folder, else a temporary one."""
    home = os.environ.get("CLADEWORKS_CACHE_DIR") or platformdirs.user_cache_dir("cladeworks")
    folder = Path(home, "kernels")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        logger.warning(
            "Compiled kernels cannot be kept in %s (%s), so every run will compile them. "
            "Set CLADEWORKS_CACHE_DIR to a folder that you can write to.",
            folder,
            error.strerror,
        )
        return Path(tempfile.mkdtemp(prefix="cladeworks-kernels-"))
    return folder


@cache
def _source_and_imports(path: Path) -> tuple[str, list[Path]]:
    source = path.read_text(encoding="utf-8")
    modules = []
    for module, names in _ENGINE_IMPORT.findall(source):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    files = (_SOURCE_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    return source, [file for file in files if file.is_file()]


@cache
def fingerprint(path: Path) -> str:
    """A hash of everything that the kernels in this file can depend on."""
    sources: dict[Path, str] = {}
    pending = [path]
    while pending:
        file = pending.pop()
        if file not in sources:
            sources[file], imports = _source_and_imports(file)
            pending += imports
    parts = [numba.__version__, sys.implementation.cache_tag, *sorted(sources.values())]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:20]


@cache
def _announce_compilation() -> None:
    logger.warning("Compiling kernels for this machine. This happens once for an installation.")


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder() / f"{Path(self._py_file).stem}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return fingerprint(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]


class KernelCache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None:
            _announce_compilation()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Two processes that save at once would give different signatures the same file.
        try:
            with (cache_folder() / "lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                super().save_overload(signature, compiled)
        except OSError as error:
            logger.warning("A compiled kernel could not be saved: %s", error)

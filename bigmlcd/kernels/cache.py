"""Compiled kernels on disk: shared between processes, and safe to delete or damage."""

import hashlib
import importlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import is_jitted

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def cache_root() -> Path | None:
    """Return the folder of all compiled code, or None if there is no such folder to be had."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "bigmlcd"
    with suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
    return root if os.access(root, os.R_OK) else None


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature of one kernel, with a checksum. One that fails it is a miss.

    Numba's own cache misses edits to a callee in another file, and processes race on its index.
    Here the folder's name says what the code is, so a copy of the package finds it too.
    """

    def __init__(self, root: Path, function: Callable[..., Any]) -> None:
        self._folder = root / _source_digest(function.__module__)
        self._name = function.__name__
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        self._identity = function.__code__.co_firstlineno, dumps(closure)

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        try:
            saved_signature, parts = pickle.loads(payload)
        except (AttributeError, ImportError):  # It names a class that has moved.
            return None
        if saved_signature != signature:
            return None
        # Enough for machine code. Loading the whole compiler takes half a second.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # Addresses that hold in this process alone.
            return
        payload = dumps((signature, compiled._reduce()))
        path = self._path(signature, compiled.codegen)
        # A full or read-only cache costs time, and nothing else.
        with suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as drafts:
            draft = Path(drafts) / path.name
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Let one process compile while the others wait for its result."""
        lock = None
        with suppress(OSError):  # The folder is read-only, or its file system has no locks.
            self._folder.mkdir(parents=True, exist_ok=True)
            if sys.platform != "win32":
                import fcntl

                lock = (self._folder / f"{self._name}.lock").open("w")
                fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            yield
        finally:
            if lock is not None:
                lock.close()

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK
        key = repr((self._identity, signature, codegen.magic_tuple(), versions))
        return self._folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"


@cache
def _source_digest(name: str) -> str:
    """Hash a module with the kernels, constants and named tuples that it imports by name."""
    module = importlib.import_module(name)
    compiled = (f for f in vars(module).values() if is_jitted(f) or isinstance(f, _Intrinsic))
    callees = {function.__module__ for function in compiled} - {name, "bigmlcd.kernels.jit"}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    digest.update("".join(map(_source_digest, sorted(callees))).encode())
    for key, value in vars(module).items():
        if isinstance(value, int | float) or hasattr(value, "_fields"):
            digest.update(f"{key}={getattr(value, '_fields', value)}".encode())
    return digest.hexdigest()[:16]

"""The Numba options of every kernel, and a compile cache that is safe to share."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.caching import IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import intrinsic, is_jitted

from bigmlcd import progress

F = TypeVar("F", bound=Callable[..., Any])

_digests: dict[str, str] = {}
_locked: set[Path] = set()


def kernel(function: F) -> F:
    """Compile a function of plain arrays that may allocate."""
    return _compile(function)


def lean(function: F) -> F:
    """Compile a kernel that neither allocates nor returns arrays.

    It counts no references, so named tuples of arrays are free in its inner loops.
    """
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a small `lean` helper into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def _prefetch(_: Any, array_type: Any, index_type: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(array_type)(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], index_type, numba.intp)
        address = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
        # For reading, into every cache level, as data.
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]
        shape = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])

    return numba.void(array_type, index_type), generate


#: `prefetch(array, index)`, in a kernel, starts to load an element that is needed soon. The array
#: must be contiguous; the flat index may be out of bounds.
prefetch: Callable[[Any, Any], None] = (
    (lambda array, index: None) if numba.config.DISABLE_JIT else intrinsic(_prefetch)
)


def _compile(function: F, **options: Any) -> F:
    root = _cache_root()
    jit = partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    if root is None or numba.config.DISABLE_JIT:
        return cast(F, jit())
    folder = root / _digest(function.__module__)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = jit(cache=True)
    finally:
        numba.config.CACHE_DIR = users_folder
    if hasattr(store := dispatcher._cache, "_load_overload"):
        # The folder's name says what the code is, so a copy of the package finds it too.
        store._cache_file = IndexDataCacheFile(str(folder), store._impl.filename_base, folder.name)
        dispatcher._cache.load_overload = partial(_load_quickly, store)
    dispatcher.compile = partial(_compile_alone, dispatcher.compile, folder)
    return cast(F, dispatcher)


@cache
def _cache_root() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "bigmlcd"
    with suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
        return root
    return None


def _digest(name: str) -> str:
    """Hash a module with the kernels, constants and named tuples that it imports by name."""
    if name not in _digests:
        module = sys.modules[name]
        callees = {f.__module__ for f in vars(module).values() if is_jitted(f)} - {name}
        digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
        digest.update("".join(map(_digest, sorted(callees))).encode())
        for key, value in vars(module).items():
            if isinstance(value, int | float) or hasattr(value, "_fields"):
                digest.update(f"{key}={getattr(value, '_fields', value)}".encode())
        _digests[name] = digest.hexdigest()[:16]
    return _digests[name]


def _load_quickly(store: Any, signature: Any, context: Any) -> Any:
    """Load machine code without first importing the whole compiler, which takes half a second."""
    rtsys.initialize(context)
    return store._load_overload(signature, context)


def _compile_alone(compile_signature: Callable[[Any], Any], folder: Path, signature: Any) -> Any:
    with global_compiler_lock, _folder_lock(folder):
        return compile_signature(signature)


@contextmanager
def _folder_lock(folder: Path) -> Iterator[None]:
    """Let one process compile while the others wait for its result: they race on the index."""
    if sys.platform == "win32" or folder in _locked:
        yield
        return
    import fcntl

    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as file:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(file, fcntl.LOCK_EX)
        _locked.add(folder)
        try:
            yield
        finally:
            _locked.remove(folder)


def _on_compile(compiling: Any) -> None:
    if compiling.data["dispatcher"].py_func.__module__.startswith("bigmlcd."):
        progress.announce_compiling()


class _CompileListener(event.Listener):  # type: ignore[misc]
    on_start = staticmethod(_on_compile)

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())

"""HDF5 files, which MATLAB 7.3, AnnData and MuData use."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bigmlcd.engine import files
from bigmlcd.errors import InputError

MAGIC = b"\x89HDF\r\n\x1a\n"


def import_h5py(name: object) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{name} is an HDF5 file. Install bigmlcd[hdf5].") from None
    return h5py


@contextmanager
def opened(location: files.Location, name: object, kind: str) -> Iterator[Any]:
    """Open a file to read. What goes wrong within is reported as damage to it."""
    h5py = import_h5py(name)
    with files.open_file(location) as file:
        try:
            with h5py.File(file, "r") as root:
                yield root
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"{name} is not text, and cannot be read as {kind} ({error}). Save it again."
            ) from error


def child(group: Any, key: str) -> Any:
    """Return a member of a group, but never one that leads to another file."""
    if type(group.get(key, getlink=True)).__name__ == "ExternalLink":
        raise ValueError(f"{key} is in another file")
    return own(group[key])


def own(item: Any) -> Any:
    if getattr(item, "external", None) or getattr(item, "is_virtual", False):
        raise ValueError(f"{item.name} is in another file")
    return item


def attribute(item: Any, key: str) -> str:
    value = item.attrs.get(key, "")
    return value.decode() if isinstance(value, bytes) else str(value)

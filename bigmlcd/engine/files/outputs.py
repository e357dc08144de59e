"""Outputs that appear whole or not at all, and that replace nothing but their own kind."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bigmlcd.engine.files import access, swaps, uploads
from bigmlcd.engine.files.access import Location, absolute, is_url
from bigmlcd.engine.files.locks import sole_writer
from bigmlcd.engine.files.scratch import TemporaryFolder
from bigmlcd.errors import InputError


def check_output(
    location: Location, overwrite: bool, owns: Callable[[list[str]], bool] | None = None
) -> None:
    """Refuse, before any work, an output that exists or cannot be written.

    For a folder, `owns` tells from its entries whether it is an earlier output of this kind:
    --overwrite never deletes any other.
    """
    access.check_name(target := absolute(location))
    if not access.exists(target):
        if not is_url(target):
            parent = next(p for p in Path(target).parents if p.exists())
            if not parent.is_dir() or not os.access(parent, os.W_OK):
                raise InputError(f"Cannot write {location}: {parent} is not a writable folder.")
        return
    if owns is None or not access.is_folder(target):
        is_same_kind = owns is None and not access.is_folder(target)
    else:
        entries = access.list_names(uploads.current_folder(target))
        entries = [name for name in entries if name and not name.startswith(swaps.PREFIX)]
        is_same_kind = bool(entries) and owns(entries)
        if not entries or (is_same_kind and uploads.is_unfinished(target)):
            return
    if not is_same_kind:
        raise InputError(
            f"{location} exists and is not an earlier output of this kind, so even --overwrite "
            "leaves it alone. Choose another output."
        )
    if not overwrite:
        raise InputError(f"{location} exists. Choose another output, or add --overwrite.")


@contextmanager
def staged(location: Location, last: str | None = None) -> Iterator[Path]:
    """Yield a local path at which to write a file or folder, then move it to `location`.

    Readers of a folder at a URL look in `current_folder`. For other programs that read there, the
    file named `last` arrives last.
    """
    access.check_name(target := absolute(location))
    if is_url(target):
        folder = TemporaryFolder(Path(tempfile.gettempdir()))
        try:
            yield (draft := folder.path / "draft")
            if draft.is_file():
                access.upload(draft, target)
            else:
                uploads.upload_folder(draft, target, last)
        finally:
            del folder
        return
    final = Path(target).resolve()
    with sole_writer(location, nested=True):
        try:
            yield swaps.clear_draft(final)
            swaps.swap_in(final)
        finally:
            swaps.clear_draft(final)


def publish(draft: str, url: str, last: str | None = None) -> None:
    """Let a finished draft replace the folder that it lies in. Its name begins `.bigmlcd-`.

    This is for a folder that takes long to make, and whose draft a later run may go on with.
    """
    if is_url(url):
        uploads.publish_draft(draft, url, last)
        return
    with staged(url) as moved:
        Path(draft).rename(moved)

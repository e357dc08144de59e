"""Replace a folder on an object store, which can write one file atomically and nothing more.

1. The new files go to a draft, a hidden folder inside the old one.
2. A pointer file names the draft. From this write on, readers get the new files.
3. The files are copied to their usual places, and the old ones that remain are removed.
4. The pointer goes, and then the draft.

Before 2, a failure leaves the old folder as it was. After it, the next writer does 3 and 4 again.
"""

import json
import re
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple

from bigmlcd.engine.files import access
from bigmlcd.engine.files.swaps import PREFIX
from bigmlcd.errors import InputError

_POINTER_FILE = f"{PREFIX}current.json"
_UPLOAD_PREFIX = f"{PREFIX}upload-"


class _Pointer(NamedTuple):
    draft: str
    #: The file that other programs take for the sign of a finished folder.
    last: str | None
    #: Whether the folder was vacant before.
    is_first: bool


def current_folder(url: str) -> str:
    """Return where to read a folder's files: in a draft, while a replacement is unfinished."""
    return url if (pointer := _read_pointer(url)) is None else f"{url}/{pointer.draft}"


def is_unfinished(url: str) -> bool:
    """Tell whether a folder holds only a first upload, which failed before its end."""
    return (pointer := _read_pointer(url)) is not None and pointer.is_first


def upload_folder(source: Path, url: str, last: str | None) -> None:
    finish_upload(url)
    draft = f"{url}/{_UPLOAD_PREFIX}{uuid.uuid4().hex[:16]}"
    names = sorted(x.relative_to(source).as_posix() for x in source.rglob("*") if x.is_file())
    try:
        access.for_each(lambda name: access.upload(source / name, f"{draft}/{name}"), names)
        if access.list_files(draft) != names:
            raise InputError(f"Another process wrote {url} meanwhile, and its output stands.")
    except BaseException:
        access.tidy(draft)
        raise
    publish_draft(draft, url, last)


def publish_draft(draft: str, url: str, last: str | None) -> None:
    """Make a finished draft, a hidden folder within `url`, the content of `url`."""
    finish_upload(url)
    entries = access.list_names(url)
    is_first = all(name.startswith(PREFIX) for name in entries)
    pointer = _Pointer(draft.removeprefix(f"{url}/"), last, is_first)
    with tempfile.TemporaryDirectory(prefix="bigmlcd-") as folder:
        (file := Path(folder, _POINTER_FILE)).write_text(json.dumps(pointer._asdict()))
        access.upload(file, f"{url}/{_POINTER_FILE}")
    _put_in_place(url, pointer)
    for name in entries:
        if name.startswith(_UPLOAD_PREFIX) and name != pointer.draft:
            access.tidy(f"{url}/{name}")


def finish_upload(url: str) -> None:
    """Finish a replacement that failed after readers had been pointed to the new files."""
    if (pointer := _read_pointer(url)) is not None:
        _put_in_place(url, pointer)


def _put_in_place(url: str, pointer: _Pointer) -> None:
    draft = f"{url}/{pointer.draft}"

    def copy(name: str) -> None:
        access.copy_file(f"{draft}/{name}", f"{url}/{name}")

    if names := set(access.list_files(draft)):  # Else somebody has removed the draft.
        access.for_each(copy, names - {pointer.last or ""})
        old = [x for x in access.list_files(url) if x not in names and not x.startswith(PREFIX)]
        access.for_each(lambda name: access.remove_file(f"{url}/{name}"), old)
        if pointer.last is not None:
            copy(pointer.last)
    access.remove_file(f"{url}/{_POINTER_FILE}")
    access.tidy(draft)


def _read_pointer(url: str) -> _Pointer | None:
    if not access.is_url(url) or not access.exists(location := f"{url}/{_POINTER_FILE}"):
        return None
    try:
        with access.open_file(location) as file:
            pointer = _Pointer(**json.load(file))
        # Neither name may lead out of the folder.
        if not re.fullmatch(rf"{re.escape(PREFIX)}[\w-]+", pointer.draft):
            raise ValueError(pointer.draft)
        if not re.fullmatch(r"\w[\w.]*", pointer.last or "none"):
            raise ValueError(pointer.last)
    except (ValueError, TypeError) as error:
        if not access.exists(location):  # Its writer has finished just now.
            return None
        raise InputError(f"{location} is damaged. Remove it, and write {url} again.") from error
    return pointer

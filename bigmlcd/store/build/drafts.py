"""Change a store all at once: arrays go to a new folder, and their manifest comes last."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from bigmlcd.engine import files
from bigmlcd.engine.checkpoints import STATE_FILE
from bigmlcd.errors import InputError
from bigmlcd.progress import log
from bigmlcd.store.format.groups import write_group
from bigmlcd.store.format.leases import is_leased
from bigmlcd.store.format.manifest import (
    DATA_FOLDER,
    MANIFEST_FILE,
    History,
    Manifest,
    write_manifest,
)

# It lies among the arrays that it tells of, so neither can go without the other.
_CHECKPOINT = "checkpoint"


@dataclass
class Draft:
    """`url` is None for a network in memory."""

    url: str | None
    folder: str
    #: The manifest that was there at the start, and the one that replaced it.
    found: bytes | None = None
    committed: Manifest | None = None
    #: Whether an earlier run began this draft.
    is_resumed: bool = False

    @property
    def checkpoint(self) -> str:
        return f"{self.url}/{self.folder}/{_CHECKPOINT}"

    def commit(self, manifest: Manifest, base: Manifest | None = None, origin: str = "") -> None:
        """The arrays of `base`, which was appended to, stay for those who are reading it."""
        assert self.url is not None
        earlier = {}
        if base is not None:
            earlier = {k: v for k, v in base.history.earlier.items() if is_leased(self.url, k)}
            earlier[base.folder] = base.paths
        manifest = replace(manifest, history=History(self.folder, earlier, origin))
        # An object store has no lock, so this is where a second writer finds out.
        if _manifest_bytes(self.url) != self.found:
            raise InputError(f"Another process wrote {self.url} meanwhile, and its store stands.")
        try:
            write_manifest(self.url, manifest)
        except OSError:
            # If only the answer was lost, a retry would merge the same edges again.
            if not _is_in_use(self.url, self.folder):
                raise
        self.committed = manifest


@contextmanager
def draft_store(url: str, resume: bool = False) -> Iterator[Draft]:
    """Until `commit`, an earlier store at `url` stays whole.

    Without it nothing is left behind, but for a draft that a run with `resume` can go on with.
    """
    with files.sole_writer(url):
        existed, found = files.exists(url), _manifest_bytes(url)
        names = files.list_names(url) if existed else []
        folders = [name for name in names if name.startswith(f"{DATA_FOLDER}-")]
        begun = [x for x in folders if x.encode() not in (found or b"") and _can_resume(url, x)]
        if begun and resume:
            draft = Draft(url, begun[0], found, is_resumed=True)
        else:
            draft = Draft(url, f"{DATA_FOLDER}-{uuid.uuid4().hex[:16]}", found)
            _give_up(url, begun)
        is_refused = False
        try:
            write_group(url, draft.folder, {})
            yield draft
        except InputError:
            is_refused = not draft.is_resumed
            raise
        finally:
            if draft.committed is None and not _may_be_needed(url, draft.folder, is_refused):
                files.tidy(f"{url}/{draft.folder}")
                if not existed:
                    files.remove_if_empty(url)
        if (manifest := draft.committed) is not None:
            earlier = manifest.history.earlier
            needed = {*manifest.paths, *(path for paths in earlier.values() for path in paths)}
            needed |= {path.partition("/")[0] for path in needed} | {draft.folder, *earlier}
            files.for_each(partial(_remove_unneeded, url, needed), {*folders, draft.folder})


def _give_up(url: str, begun: list[str]) -> None:
    if begun:
        log.warning("Starting afresh; --resume would have gone on with an earlier import.")
    # At a URL there is no lock, so such a draft may be one that another process is writing.
    for folder in () if files.is_url(url) else begun:
        files.tidy(f"{url}/{folder}/{_CHECKPOINT}/{STATE_FILE}")
        files.tidy(f"{url}/{folder}")


def _remove_unneeded(url: str, needed: set[str], folder: str) -> None:
    if folder not in needed:
        files.tidy(f"{url}/{folder}")
        return
    for name in files.list_names(f"{url}/{folder}"):
        if name != MANIFEST_FILE and f"{folder}/{name}" not in needed:
            files.tidy(f"{url}/{folder}/{name}")


def _can_resume(url: str, folder: str) -> bool:
    return files.exists(f"{url}/{folder}/{_CHECKPOINT}/{STATE_FILE}")


def _may_be_needed(url: str, folder: str, is_refused: bool) -> bool:
    try:
        return _is_in_use(url, folder) or (not is_refused and _can_resume(url, folder))
    except (OSError, InputError):
        return True


def _is_in_use(url: str, folder: str) -> bool:
    """A write of the manifest can take effect and still fail, as when its answer is lost."""
    return folder.encode() in (_manifest_bytes(url) or b"")


def _manifest_bytes(url: str) -> bytes | None:
    if not files.exists(f"{url}/{MANIFEST_FILE}"):
        return None
    with files.open_file(f"{url}/{MANIFEST_FILE}") as file:
        return file.read()

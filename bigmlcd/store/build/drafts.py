"""Change a store all at once: arrays go to a new folder, and their manifest comes last."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.store.format.groups import write_group
from bigmlcd.store.format.manifest import DATA_FOLDER, MANIFEST_FILE, Manifest, write_manifest


@dataclass
class Draft:
    """`url` is None for a network in memory."""

    url: str | None
    folder: str
    #: The manifest that was there at the start, and the one that replaced it.
    found: bytes | None = None
    committed: Manifest | None = None

    def commit(self, manifest: Manifest) -> None:
        assert self.url is not None
        # An object store has no lock, so this is where a second writer finds out.
        if _manifest_bytes(self.url) != self.found:
            raise InputError(f"Another process wrote {self.url} meanwhile, and its store stands.")
        write_manifest(self.url, manifest)
        self.committed = manifest


@contextmanager
def draft_store(url: str) -> Iterator[Draft]:
    """Until `commit`, an earlier store at `url` stays whole; without it, nothing is left behind."""
    with files.sole_writer(url):
        existed, earlier = files.exists(url), []
        if existed:
            earlier = [name for name in files.list_names(url) if name.startswith(f"{DATA_FOLDER}-")]
        draft = Draft(url, f"{DATA_FOLDER}-{uuid.uuid4().hex[:16]}", _manifest_bytes(url))
        try:
            write_group(url, draft.folder, {})
            yield draft
        finally:
            if draft.committed is None and not _may_be_in_use(url, draft.folder):
                files.tidy(f"{url}/{draft.folder}")
                if not existed:
                    files.remove_if_empty(url)
        if (manifest := draft.committed) is not None:
            paths = [pack.path for pack in manifest.packs] + [part.path for part in manifest.names]
            for name in set(earlier) - {path.partition("/")[0] for path in paths}:
                files.tidy(f"{url}/{name}")


def _may_be_in_use(url: str, folder: str) -> bool:
    """A write of the manifest can take effect and still fail, as when its answer is lost."""
    try:
        return folder.encode() in (_manifest_bytes(url) or b"")
    except (OSError, InputError):
        return True


def _manifest_bytes(url: str) -> bytes | None:
    if not files.exists(f"{url}/{MANIFEST_FILE}"):
        return None
    with files.open_file(f"{url}/{MANIFEST_FILE}") as file:
        return file.read()

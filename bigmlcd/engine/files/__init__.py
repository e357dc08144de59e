"""Local paths and fsspec URLs alike, and outputs that appear whole or not at all."""

from bigmlcd.engine.files.access import (
    Location,
    MissingFileError,
    absolute,
    content_hash,
    create_file,
    exists,
    file_size,
    for_each,
    is_folder,
    is_url,
    list_names,
    move_folder,
    open_file,
    remove,
    remove_if_empty,
    stamp,
    tidy,
)
from bigmlcd.engine.files.locks import sole_writer
from bigmlcd.engine.files.outputs import check_output, publish, staged
from bigmlcd.engine.files.scratch import TemporaryFolder, remove_abandoned
from bigmlcd.engine.files.swaps import PREFIX as HIDDEN_PREFIX
from bigmlcd.engine.files.uploads import current_folder, finish_upload

__all__ = [
    "HIDDEN_PREFIX",
    "Location",
    "MissingFileError",
    "TemporaryFolder",
    "absolute",
    "check_output",
    "content_hash",
    "create_file",
    "current_folder",
    "exists",
    "file_size",
    "finish_upload",
    "for_each",
    "is_folder",
    "is_url",
    "list_names",
    "move_folder",
    "open_file",
    "publish",
    "remove",
    "remove_abandoned",
    "remove_if_empty",
    "sole_writer",
    "staged",
    "stamp",
    "tidy",
]

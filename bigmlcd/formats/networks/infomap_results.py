"""Infomap's .clu, .tree and .ftree files as partitions."""

import re
from functools import partial

import pyarrow.compute as pc

from bigmlcd.blocks.labels import Membership, PartitionSource
from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import paths
from bigmlcd.formats.export.infomap_writers import number
from bigmlcd.formats.export.listing import all_names
from bigmlcd.formats.networks import infomap
from bigmlcd.formats.networks.numbered import NamesById, read_ids
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.signatures import binary_format
from bigmlcd.formats.tables.delimited import DelimitedPiece
from bigmlcd.formats.tables.table import check_names
from bigmlcd.formats.text.cells import split
from bigmlcd.formats.text.decoding import open_text, peek
from bigmlcd.formats.text.spans import whole
from bigmlcd.progress import log
from bigmlcd.store.network import Network, layer_names, manifest_of

_HEADER = r"^# (path flow name|(state|node)_id module flow)\b"
# The columns, by whether it is a tree and how many there are.
_COLUMNS = {
    (False, 2): ("node", "module"),
    (False, 3): ("node", "module", "flow"),
    (False, 4): ("state", "module", "flow", "node"),
    (False, 5): ("state", "module", "flow", "node", "layer"),
    (True, 4): ("path", "flow", "name", "node"),
    (True, 5): ("path", "flow", "name", "state", "node"),
    (True, 6): ("path", "flow", "name", "state", "node", "layer"),
}


def is_result(path: str) -> bool:
    if paths.file_name(path).lower().endswith((".clu", ".tree", ".ftree")):
        return True
    return not binary_format(path) and bool(re.search(_HEADER, peek(path, TextOptions()), re.M))


def open_result(path: str, piece_rows: int, network: Network | None) -> PartitionSource:
    """A tree's communities are its top modules."""
    text = open_text(path, TextOptions())
    body, _ = infomap.split_sections(whole(text))
    spans = list(body.cut(piece_rows, infomap.DIALECT))
    heads = (split(span.head(span.stop), infomap.DIALECT) for span in spans)
    first = next((cells.row(0) for cells in heads if len(cells)), [""])
    if (roles := _COLUMNS.get((":" in first[0], len(first)))) is None:
        raise InputError(
            f"{path} has no rows of an Infomap .clu or .tree. Give what Infomap wrote."
        )
    head = body.head(2**12).decode()
    if "# physical level" in head and "# higher order" in head:
        log.warning("%s has no layers. Infomap's file of the same name with _states has.", path)
    nodes, layers = _find_labels(path, head, infomap.read_notes(body), network, "name" in roles)
    pieces = [DelimitedPiece(span, infomap.DIALECT, len(roles)) for span in spans]
    readers = [partial(_read_rows, piece, roles, nodes, layers) for piece in pieces]
    return PartitionSource(path, readers, sum(span.n_lines for span in spans), "path" in roles)


def _find_labels(
    path: str, head: str, notes: infomap.InfomapNotes, network: Network | None, has_names: bool
) -> tuple[NamesById, NamesById]:
    """Find what the IDs stand for: in the file, in the .net that was clustered, or by `export`."""
    nodes, layers = notes.nodes, notes.layers
    if head.startswith("# bigmlcd"):
        log.info("Read %s as Infomap's format, with the names that it lists.", path)
    elif (source := _clustered_file(path, head, network)) is not None:
        preamble, sections = infomap.split_sections(whole(open_text(source, TextOptions())))
        nodes, layers = infomap.read_vertices(sections)[0], infomap.read_notes(preamble).layers
        log.info("Read %s as Infomap's result for %s.", path, source)
    elif network is not None:
        nodes = nodes if has_names else number(all_names(network))
        layers = number(layer_names(network))
        log.info("Read %s as Infomap's result, numbered as `bigmlcd export` numbers.", path)
    else:
        log.info("Read %s as Infomap's result. With no .net beside it, its IDs are names.", path)
    return nodes, layers


def _clustered_file(path: str, head: str, network: Network | None) -> str | None:
    """Infomap notes its command line, and the size of its input."""
    stem = re.sub(r"(_states)?\.\w+$", "", paths.file_name(path))
    named = [word for word in re.findall(r"\S+", head[:2000]) if word.endswith(".net")]
    candidates = [paths.beside(path, paths.file_name(name)) for name in [*named, f"{stem}.net"]]
    candidates += [name for name in named if not files.is_url(name)]
    if network is not None and (own := manifest_of(network).attributes.get(infomap.NUMBERED_IN)):
        candidates.append(own)
    if size := re.search(r"^# input fingerprint \w+ \((\d{1,18}) bytes\)", head, re.M):
        candidates += [str(x) for x in paths.siblings(path) if str(x).lower().endswith(".net")]
    found = (c for c in candidates if files.exists(c) and not files.is_folder(c))
    return next((c for c in found if not size or files.file_size(c) == int(size[1])), None)


def _read_rows(
    piece: DelimitedPiece, roles: tuple[str, ...], nodes: NamesById, layers: NamesById
) -> Membership:
    cells = dict(zip(roles, piece.read(range(len(roles))), strict=True))
    if "name" in cells and not len(nodes.ids):
        names = check_names(piece, cells["name"], "name")
    else:
        names = nodes.of(read_ids(piece, cells["node"], "node"))
    layer = layers.of(read_ids(piece, cells["layer"], "layer")) if "layer" in cells else None
    if "path" in cells:
        cells["module"] = pc.replace_substring_regex(cells["path"], ":.*", "")
        cells["path"] = pc.replace_substring_regex(cells["path"], ":[^:]*$", "")  # The leaf's rank.
    return Membership(
        names, layer, check_names(piece, cells["module"], "module"), cells.get("path")
    )

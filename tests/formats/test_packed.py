"""Archives, workbooks and other small files that stand for much more."""

import gzip
import io
import shutil
import tarfile
import tracemalloc
import zipfile
from types import SimpleNamespace

import openpyxl
import pytest

import bigmlcd
from bigmlcd import InputError
from tests.formats.support import rows

TABLE = "source,target\na,b\n"


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def tarred(path, members):
    with tarfile.open(path, "w:gz") as archive:
        for name, text in members.items():
            (info := tarfile.TarInfo(name)).size = len(text)
            archive.addfile(info, io.BytesIO(text.encode()))
    return path


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize(
    ("members", "options", "expected"),
    [
        (
            {"x.csv": TABLE, "y.csv": TABLE, "README.txt": "-"},
            {},
            {("x", "a", "b"), ("y", "a", "b")},
        ),
        ({"x.csv": TABLE, "y.csv": "u,v\nc,d"}, {"member": "y.*"}, {(0, "c", "d")}),
        ({"edges.csv": TABLE, "nodes.csv": "id,label\na,A"}, {}, {(0, "a", "b")}),
        ({"k/out.k": "% sym\n1 2", "k/meta.k": "name: k", "k/README.k": "-"}, {}, {(0, 1, 2)}),
        ({"k.gml": "graph [ edge [ source 1 target 2 ] ]", "k.txt": "About"}, {}, {(0, 1, 2)}),
        (
            {"d/k_multiplex.edges": "1 1 2 1", "d/k_nodes.txt": "nodeID nodeLabel\n1 a\n2 b"},
            {},
            {(1, "a", "b")},
        ),
    ],
)
def test_an_archives_network_is_found(tmp_path, pack, members, options, expected):
    assert rows(pack(tmp_path / "data", members), **options) == expected


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_a_members_name_never_becomes_a_path(tmp_path, pack):
    (scratch := tmp_path / "a" / "b").mkdir(parents=True)
    names = ["../../up.csv", str(tmp_path / "absolute.csv")]
    path = pack(tmp_path / "data", dict.fromkeys(names, TABLE))
    assert rows(path, scratch=scratch) == {("up", "a", "b"), ("absolute", "a", "b")}
    assert not [*tmp_path.rglob("*.csv")]


def test_a_link_in_an_archive_is_not_followed(tmp_path, write):
    link = tarfile.TarInfo("e.csv")
    link.type, link.linkname = tarfile.SYMTYPE, str(write("private.csv", TABLE))
    with tarfile.open(path := tmp_path / "a.tar", "w") as archive:
        archive.addfile(link)
    with pytest.raises(InputError, match="no member to read"):
        bigmlcd.read(path)


def test_a_file_that_unpacks_beyond_the_disk_is_refused_from_its_start(
    write, tmp_path, monkeypatch
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5 * 10**9))
    path = write("a.csv.gz", gzip.compress(b"a,b\n" * 2**22) * 600)
    (scratch := tmp_path / "scratch").mkdir()
    with pytest.raises(InputError, match=r"unpacks to about (9\.\d+|10(\.\d)?) GB.*5 GB free"):
        bigmlcd.read(path, scratch=scratch)
    assert not [file for file in scratch.rglob("*") if file.is_file()]


def workbook(path, lines, formatted=()):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    for cell in formatted:
        book.active[cell].font = openpyxl.styles.Font(bold=True)
    book.save(path)
    return path


def test_formatted_empty_cells_cost_no_memory(tmp_path):
    lines = [["source", "target"], ["a", "b"]]
    bigmlcd.read(workbook(tmp_path / "plain.xlsx", lines))
    path = workbook(tmp_path / "far.xlsx", lines, ["XFD1", "A200000"])
    tracemalloc.start()
    try:
        assert rows(path) == {(0, "a", "b")}
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_text_cell_is_no_number(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["u", "v", "w"], ["2.000", 2, "2.000"], [2, 3, 1.125]])
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        bigmlcd.read(path)
    assert rows(path, decimal="comma") == {(0, "2", "2.000", 2000), (0, "2", "3", 1.125)}

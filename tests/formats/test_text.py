"""Text as people save it."""

import csv
import gzip
import io
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bigmlcd
from bigmlcd import InputError
from bigmlcd.formats.partitions import open_partition
from bigmlcd.formats.text.cells import Dialect, split
from bigmlcd.formats.text.decoding import MAX_LINE_BYTES
from tests.formats.support import counts, rows

CLEAN = "layer,source,target,weight\nwork,Zoë,Ann Lee,1.5\nwork,Ann Lee,Bo,2\nhome,Bo,Zoë,0.25\n"
EDGES = {("work", "Ann Lee", "Zoë", 1.5), ("work", "Ann Lee", "Bo", 2), ("home", "Bo", "Zoë", 0.25)}


def in_europe(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text, delimiter=","):
    lines = (delimiter.join(f'"{c}"' for c in line.split(",")) for line in text.splitlines())
    return "\n".join(lines)


SAVED = {
    **{name: lambda t, e=name: t.encode(e) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: lambda t, e=name: t.encode(e) for name in ("utf-16-le", "utf-16-be")},
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "semicolons": in_europe,
    "excel": lambda t: ("sep=;\n" + in_europe(t) + ";;;\n").replace("\n", "\r\n").encode("cp1252"),
    "unicode text": lambda t: t.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "bars": lambda t: t.replace(",", " | "),
    "quoted": quoted,
    "quoted and padded": lambda t: quoted(t, " , "),
    "aligned": lambda t: quoted(t, " \t  "),
    "no-break spaces": lambda t: t.replace(",", "\xa0, "),
    "capitals": lambda t: t.split("\n", 1)[0].upper() + "\n" + t.split("\n", 1)[1],
    "comments": lambda t: '# it"s, a, b, c\n' + t.replace("\nwork", "\n#note\n% more\nwork"),
    "header in a comment": lambda t: "# saved today\n# " + t,
    "title": lambda t: "Our network, as of 2024\nBy,us,,\n,,,\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n\n  \n,,,\n"),
    "trailing delimiters": lambda t: t.replace("\n", ",,\n"),
    "extra columns": lambda t: "".join(f"x{i},{x},note\n" for i, x in enumerate(t.splitlines())),
    "row numbers": lambda t: "".join(
        f"{i}," * (i > 0) + x for i, x in enumerate(t.splitlines(True))
    ),
    "joined files": lambda t: t.replace("\nwork", "\n\ufeff" + t.split("\n")[0] + "\nwork"),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_file_gives_the_clean_network(write, how):
    assert rows(write("e.csv", SAVED[how](CLEAN))) == EDGES


@pytest.mark.parametrize("how", SAVED)
def test_so_do_node_and_partition_files(write, how):
    path = write(
        "p.csv", SAVED[how]("layer,node,community,size\nwork,Zoë,a,1.5\nwork,Ann Lee,b,2\n")
    )
    (read,) = open_partition(path, 100).pieces
    assert [c.to_pylist() for c in read()[:3]] == [["Zoë", "Ann Lee"], ["work"] * 2, ["a", "b"]]
    edges = {"layer": ["work"], "source": ["Zoë"], "target": ["Bo"]}
    assert set(bigmlcd.detect(edges, nodes=path).to_pandas().node) == {"Zoë", "Ann Lee", "Bo"}


def test_what_was_understood_is_said_and_every_row_is_counted(write, said):
    text = "Calls\nFrom;To;Value;Note\na;é;1,5;\n\n# gone\né;a;1;x\nb;c;0;\n#tag;c;2;\nc;d;1\n"
    summary = bigmlcd.info(write("e.csv", text.encode("cp1252")))
    assert summary["read_as"] == (
        "CSV with semicolons (CP1252) with columns source=From, target=To, weight=Value; "
        "unused: 'Note'"
    )
    assert summary["row_counts"] == {
        "lines above the table": 1,
        "empty rows skipped": 1,
        "comment lines skipped": 1,
        "repeated edges merged": 1,
        "rows of weight zero": 1,
        "rows starting with # or % read as data": 1,
        "short rows read": 1,
    }
    assert re.search(r"line 3: .*é.* --encoding .* Windows-1252", said.text)


@pytest.mark.parametrize(
    ("content", "message", "option", "edge"),
    [
        (
            'source,target,w\na,b,"1,234"',
            "line 2.*--decimal",
            {"decimal": "point"},
            ("a", "b", 1234),
        ),
        ("source;target;w\na;b;1.234", "line 2.*--decimal", {"decimal": "comma"}, ("a", "b", 1234)),
        ("1 2 3\n", "no header.*--columns", {"columns": "source=1,target=2,weight=3"}, (1, 2, 3)),
        ("a:b\n", "--columns", {"delimiter": ":"}, ("a", "b")),
        (
            "source,target\na,ť".encode("cp1250"),
            "line 2.*--encoding",
            {"encoding": "cp1250"},
            ("a", "ť"),
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(write, content, message, option, edge):
    with pytest.raises(InputError, match=message):
        bigmlcd.read(path := write("e.csv", content))
    assert rows(path, **option) == {(0, *edge)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('source,target\na,b\n"c,d\ne,f\n', "line 3: a quote is not closed"),
        ('source,target\n"a,b\nc,"d"\n', "line 2: a quote is not closed"),
        ("source,target\né,b\n".encode() + b"\xe9,c\n", "line 3: .* is not UTF-8"),
        ("source;target;w\na;b;1,5\nb;c;2,5\nc;d;1.5\n", "line 4: the weight is '1.5'"),
        (b"source,target\n\xe9,c\n" + "é,b\n".encode(), "line 2: .* is not UTF-8"),
        ("source,target\nИван,b\n".encode("cp1251"), "line 2: .* --encoding"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0", "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "damaged"),
        (b"PK\x03\x04 and no more", "workbook"),
    ],
)
def test_broken_text(write, content, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.read(write("e.csv", content))


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        ("x,3,4.0\nx,4,5.0", "'4' and '4.0' are two nodes"),
        ("x,Zoe\u0308,b\nx,Zo\xeb,c", "are two nodes"),
        ("work,a,b\nWork,a,b", "'work' and 'Work' are two layers"),
        ("2024-01-15,a,b\n15 Jan 2024,a,b", "are one date"),
        ("3,a,b\n1,a,b\n2,a,b\nTotal,a,b", "'Total' alone is no number"),
    ],
)
def test_likely_slips_get_a_warning(write, said, body, warning):
    bigmlcd.read(write("e.csv", "layer,source,target\n" + body))
    assert warning in said.text


def test_the_limit_on_line_length(write):
    packed = gzip.compress(b"source,target\n" + b"a" * (MAX_LINE_BYTES + 1), 1)
    with pytest.raises(InputError, match="a line of more than 16 MiB"):
        bigmlcd.read(write("e.csv.gz", packed))
    assert counts(write("e.csv", b"source,target\nb," + b"a" * 2**21)) == (2, 1, 1)


def test_tables_without_a_header(write):
    assert rows(write("e", "# Nodes: 3\n# FromNodeId\tToNodeId\n1\t2\n")) == {(0, 1, 2)}
    assert rows(write("e", " 1   2 0,5\n10   2 1,5\n")) == {(0, 1, 2, 0.5), (0, 2, 10, 1.5)}
    assert rows(write("e", "a,b\nu,v\n")) == {(0, "a", "b"), (0, "u", "v")}
    assert rows(write("e", 'Bo "B" Ek,"Al" Li\n5",x\n')) == {
        (0, '"Al" Li', 'Bo "B" Ek'),
        (0, '5"', "x"),
    }


@given(
    st.lists(st.lists(st.text('ab ,;"\n\r#é\t', min_size=1), min_size=1), min_size=1),
    st.sampled_from(",;\t "),
)
def test_cells_are_those_that_the_csv_module_wrote(table, delimiter):
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=csv.QUOTE_ALL).writerows(table)
    cells = split(text.getvalue().encode(), Dialect(delimiter))
    assert [cells.row(i) for i in range(len(cells))] == table


NET = '# layer 1 "a"\n*Vertices 2\n1 "x y"\n2 z 1.0\n*Intra\n1 1 2 0.5\n2 1 2\n*Inter\n1 1 2 1\n'
SAMPLES = {
    "e.csv": CLEAN,
    "dates.tsv": "date\tu\tv\n2024-01-05\t1\t2\n13/01/2024\t2\t3\n",
    "e.net": NET,
    "e.mpx": "#TYPE\nmultiplex\n#LAYERS\na,DIRECTED\n#EDGE ATTRIBUTES\na,weight,NUMERIC\n"
    "#ACTORS\nq\n#VERTICES\nq,a\n#EDGES\nx,y,a,2\ny,z,b\n",
    "e_multiplex.edges": "1 1 2 1\n2 2 3 0.5\n",
    "e_nodes.txt": "nodeID nodeLabel x\n1 Ann Lee 0.5\n2 Bo 1\n",
    "config.txt": "e_multiplex.edges;e_nodes.txt;e_nodes.txt\n",
    "e_states.tree": '# v2\n1:1 0.5 "x y" 0 1 1\n2:1 .5 "z" 1 2 1\n',
}
N_MUTATIONS = 80
SCRAPS = [
    *(bytes([byte]) for byte in b'\0\t\n\r "#%*,-./0:;\\\xc3\xff'),
    b"9" * 30,
    b"nan",
    b"\n\n",
]


def mutate(data, dice):
    for _ in range(dice.randint(1, 4)):
        at = dice.randrange(len(data) + 1)
        stop = at + dice.choice([0, 0, 1, 1, 3, 12, len(data)])
        data = data[:at] + dice.choice([*SCRAPS, *[b""] * 8, data[: at // 2]]) + data[stop:]
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mutated_file_gives_a_network_or_a_clear_error(write, name):
    paths = {each: write(each, text) for each, text in SAMPLES.items()}
    options = {"period": "month"} if "dates" in name else {}
    source = paths["e_multiplex.edges" if "nodes" in name else name]
    messages = []
    for seed in range(N_MUTATIONS):
        write(name, mutate(SAMPLES[name].encode(), random.Random(seed)))
        try:
            if name.endswith(".tree"):
                assert all(
                    len(r().node) == len(r().community) for r in open_partition(source, 9).pieces
                )
            else:
                assert bigmlcd.read(source, **options).n_nodes
        except InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < N_MUTATIONS
    assert [text for text in messages if str(source.parent) not in text] == []

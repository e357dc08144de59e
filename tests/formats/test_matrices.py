import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bigmlcd
from bigmlcd import InputError
from tests.formats.support import counts, rows, warnings_in


def random_matrix(symmetric=True, seed=0, size=14):
    random = np.random.default_rng(seed)
    matrix = random.integers(1, 5, (size, size)) * (random.random((size, size)) < 0.4) / 2
    np.fill_diagonal(matrix, 0)
    return matrix + matrix.T if symmetric else matrix


def entries(matrix, first=0, layer=0):
    listed = np.triu(matrix) if (matrix == matrix.T).all() else matrix
    return {(layer, i + first, j + first, listed[i, j]) for i, j in np.argwhere(listed).tolist()}


def save_benchmark(path, matrix):
    csr = sparse.csr_array(matrix)
    np.savez(path, **{f"adj_{x}": getattr(csr, x) for x in ("data", "indices", "indptr", "shape")})


# Each writer, and the number that the first node gets.
WRITERS = {
    "dense.npy": (np.save, 0),
    "dense.npz": (np.savez_compressed, 0),
    "csc.npz": (lambda path, x: sparse.save_npz(path, sparse.csc_array(x)), 0),
    "benchmark.npz": (save_benchmark, 0),
    "array.mtx": (scipy.io.mmwrite, 1),
    "coordinate.mtx": (lambda path, x: scipy.io.mmwrite(path, sparse.coo_array(x)), 1),
    "bare.txt": (np.savetxt, 1),
    "labels.csv": (lambda path, x: pd.DataFrame(x).to_csv(path), 0),
    "titles.csv": (lambda path, x: pd.DataFrame(x).to_csv(path, index=False), 0),
    "corner.csv": (lambda path, x: pd.DataFrame(x).rename_axis("name").to_csv(path), 0),
}


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_holds_its_matrix(tmp_path, name, symmetric):
    write, first = WRITERS[name]
    write(path := tmp_path / name, matrix := random_matrix(symmetric))
    assert rows(path) == entries(matrix, first)


def test_a_labelled_matrix_is_matched_by_name(tmp_path):
    graph = nx.les_miserables_graph()
    frame = nx.to_pandas_adjacency(graph).iloc[::-1]
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    for source in (frame, *tmp_path.iterdir()):
        assert rows(source) == rows(graph)
    with pytest.raises(InputError, match="not the same nodes"):
        bigmlcd.read(frame.iloc[1:])


def test_a_matrix_with_odd_cells_is_no_list_of_edges(write):
    content = ",a,b,c,d\na,0,{0},0,0\nb,{0},0,1.5,0\nc,0,1.5,0,0\nd,0,0,0,0\n"
    assert (0, "a", "b", 1200.25) in rows(write("a.csv", content.format('"1,200.25"')))
    with pytest.raises(InputError, match="line 3: the weight is '#REF!'"):
        bigmlcd.read(write("a.csv", content.format("#REF!")))
    with pytest.raises(InputError, match="not the same nodes"):
        bigmlcd.read(write("a.csv", content.format(1).replace(",a,b,c,d", ",A,B,C,D")))


@given(seed=st.integers(0, 99), unit=st.sampled_from([1e-50, 1, 1e50]), error=st.booleans())
def test_symmetry_is_told_in_any_unit(seed, unit, error):
    matrix = random_matrix(seed=seed) * unit
    matrix[*np.argwhere(matrix)[seed % 9]] *= 1 + 1e-4 * error
    assert bigmlcd.info(matrix)["directed"] == error


def test_correlations_in_single_precision_are_symmetric():
    matrix = np.corrcoef(np.random.default_rng(0).random((50, 9)), dtype=np.float32)
    assert (matrix != matrix.T).any()
    assert not bigmlcd.info(matrix, signed=True)["directed"]


def test_a_triangle_is_directed_with_a_warning_unless_undirected(said):
    matrix = random_matrix()
    assert rows(np.tril(matrix), undirected=True) == entries(matrix)
    assert not warnings_in(said)
    assert bigmlcd.info(np.triu(matrix))["directed"]
    assert "--undirected" in said.text


@pytest.mark.parametrize("axis", [0, 2])
def test_a_cube_is_cut_into_its_symmetric_slices(said, axis):
    layers = [random_matrix(seed=seed, size=5) for seed in range(5)]
    assert rows(np.stack(layers, axis)) == rows(layers)
    assert not warnings_in(said)
    bigmlcd.read(np.stack([random_matrix(False, seed, 5) for seed in range(5)], axis))
    assert "first axis" in said.text


def test_matrix_markets_size_line_counts_nodes_and_entries(write):
    banner = "%%MatrixMarket matrix coordinate pattern symmetric\n"
    assert counts(write("a.mtx", f"{banner}9 9 2\n2 1\n3 1\n")) == (9, 1, 2)
    for content, message in {
        f"{banner}9 9 3\n2 1\n3 1\n": "states 3 entries and has 2",
        f"{banner}2 2 2\n2 1\n3 1\n": "line 4: the row is 3",
        "3 3 2\n2 1 0.5\n3 1 1\n": "line 1: expected a banner",
    }.items():
        with pytest.raises(InputError, match=message):
            bigmlcd.read(write("a.mtx", content))


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="never loaded"):
        bigmlcd.read(path)


def test_matlab_7_3_stores_by_column(tmp_path):
    dense, other = random_matrix(False), random_matrix(False, seed=1)
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as root:
        first, second = root.create_dataset("#refs#/a", data=dense.T), root.create_group("#refs#/b")
        csc = sparse.csc_array(other)
        second.update({"data": csc.data, "ir": csc.indices, "jc": csc.indptr})
        second.attrs["MATLAB_sparse"] = len(other)
        cells = root.create_dataset("A", data=[[first.ref], [second.ref]], dtype=h5py.ref_dtype)
        for item, kind in ((first, "double"), (second, "double"), (cells, "cell")):
            item.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert rows(path) == entries(dense, 1, 1) | entries(other, 1, 2)

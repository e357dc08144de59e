import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import bigmlcd
from bigmlcd import InputError
from tests.formats.support import counts, fingerprint, rows

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(autouse=True)
def _plain_strings():
    # Before 0.13, anndata cannot write the strings of pandas 3.
    with pd.option_context("future.infer_string", False):
        yield


def modality(cells, seed=0, kind=sparse.csr_matrix):
    """Cell i is of type i % 3."""
    random, types = np.random.default_rng(seed), np.array(cells) % 3
    shape = (len(cells), len(cells))
    chances = np.where(types[:, None] == types, 0.6, 0.01)
    graph = np.triu((random.random(shape) < chances) * random.random(shape), 1).astype(np.float32)
    return anndata.AnnData(
        np.zeros((len(cells), 1), np.float32),
        obs=pd.DataFrame({"type": types}, [f"cell{i}" for i in cells]),
        var=pd.DataFrame(index=[f"gene{seed}"]),
        obsp={"connectivities": kind(graph + graph.T), "distances": kind(graph)},
    )


def two_modalities():
    return mudata.MuData({"rna": modality(range(45)), "atac": modality(range(50, 5, -1), 1)})


def edge_table(modalities):
    listed = (
        (layer, data.obs_names[i], data.obs_names[j], float(weight))
        for layer, data in modalities.items()
        for i, j, weight in zip(*sparse.find(sparse.triu(data.obsp["connectivities"])), strict=True)
    )
    return pd.DataFrame(listed, columns=["layer", "source", "target", "weight"])


def assert_types_found(obs, column="community"):
    assert obs[column].dtype == "category"
    assert obs[column].notna().all()
    types = obs.index.str.removeprefix("cell").astype(int) % 3
    assert len({*zip(types, obs[column], strict=True)}) == obs[column].nunique() == 3


@pytest.mark.usefixtures("small_pieces")
def test_modalities_are_layers_whose_cells_match_by_name(tmp_path, client):
    (data := two_modalities()).write(path := tmp_path / "a.h5mu")
    expected = fingerprint(edge_table(data.mod))
    assert fingerprint(data) == fingerprint(path) == expected
    assert fingerprint(bigmlcd.import_network(path, tmp_path / "net", client=client)) == expected
    assert counts(path, layers="atac")[:2] == (45, 1)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_matrix, np.array])
def test_variable_picks_the_graphs_of_an_anndata(tmp_path, kind):
    (data := modality(range(30), kind=kind)).write(path := tmp_path / "a.h5ad")
    assert rows(path) == rows(data) == rows(edge_table({"connectivities": data}))
    both = {"variable": "distances,connectivities"}
    assert rows(path, **both) == rows(data, **both)
    assert bigmlcd.read(path, **both).layers == ["distances", "connectivities"]
    with pytest.raises(InputError, match=r"no obsp\['spatial'\].*'distances'"):
        bigmlcd.read(path, variable="spatial")


def test_a_joint_graph_is_read_when_it_is_named(tmp_path):
    data = mudata.MuData({"rna": modality(range(30)), "atac": modality(range(30), 1)})
    joint = modality(range(30), 2)
    data.obsp["wnn"] = joint.obsp["connectivities"]
    data.write(path := tmp_path / "a.h5mu")
    assert bigmlcd.read(path).layers == ["rna", "atac"]
    assert rows(path, variable="wnn") == rows(edge_table({"wnn": joint}))


def test_data_without_a_graph_or_with_repeated_cells_is_refused():
    del (data := two_modalities())["atac"].obsp["connectivities"]
    with pytest.raises(InputError, match=r"no neighbour graph for 'atac'.*scanpy.pp.neighbors"):
        bigmlcd.read(data)
    with pytest.warns(UserWarning, match="not unique"):
        repeated = modality([0, 1, 2, 2])
    with pytest.raises(InputError, match="obs_names_make_unique"):
        bigmlcd.read(repeated)


def test_communities_go_to_the_obs_of_an_object_or_a_file(tmp_path):
    (data := two_modalities()).write(path := tmp_path / "a.h5mu")
    result, before = bigmlcd.detect(path, coupling="shared"), path.read_bytes()
    result.annotate(data)
    assert_types_found(data.obs)
    with pytest.raises(InputError, match="--overwrite"):
        bigmlcd.export(result, path)
    with pytest.raises(InputError, match="bigmlcd export"):
        bigmlcd.detect(path, output=path, overwrite=True)
    bigmlcd.export(result, tmp_path / "copy.h5mu", network=path, obs="leiden")
    assert path.read_bytes() == before
    assert_types_found(mudata.read(tmp_path / "copy.h5mu").obs, "leiden")
    bigmlcd.export(result, path, overwrite=True)
    assert_types_found(mudata.read(path).obs)
    assert fingerprint(path) == fingerprint(data)


def test_cells_that_differ_between_layers_get_a_column_for_each(tmp_path, said):
    result = bigmlcd.detect(data := two_modalities(), omega=0)
    result.annotate(data)
    assert "--coupling shared" in said.text
    assert data.obs["atac:community"].isna().sum() == 6
    assert_types_found(data.obs.loc[data["rna"].obs_names], "rna:community")
    modality(range(100, 110)).write(path := tmp_path / "other.h5ad")
    before = path.read_bytes()
    with pytest.raises(InputError, match="No node of the result is a cell"):
        bigmlcd.export(result, path, overwrite=True)
    assert path.read_bytes() == before

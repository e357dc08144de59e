import json
import socket
import subprocess
import sys

import pandas as pd
import pytest

import bigmlcd
from tests.support import planted, run_cli


@pytest.fixture
def folder(tmp_path):
    planted()[0].to_csv(tmp_path / "edges.csv", index=False)
    return tmp_path


def test_import_info_detect_and_score(folder):
    assert run_cli("import", "edges.csv", "-o", "net.zarr", cwd=folder).returncode == 0
    info = json.loads(run_cli("info", "net.zarr", "--json", "--verify", cwd=folder).stdout)
    assert (info["n_nodes"], info["n_layers"], info["n_edges"]) == (120, 3, len(planted()[0]))

    model = ["--gamma", "1,1.1,0.9", "--omega", "0.5", "--coupling", "ordinal", "--json"]
    detected = run_cli("detect", "net.zarr", "-o", "out", "--workers", "2", *model, cwd=folder)
    summary = json.loads(detected.stdout)
    assert summary == json.loads((folder / "out/summary.json").read_text())
    assert summary["fingerprint"] == info["fingerprint"]
    table = pd.read_parquet(folder / "out/communities.parquet")
    assert list(table) == ["node", "layer", "community"]
    assert table.community.nunique() == summary["n_communities"] == 4
    assert table.equals(bigmlcd.load_result(folder / "out").to_pandas())
    scored = json.loads(run_cli("score", "edges.csv", "out", *model, cwd=folder).stdout)
    assert scored["modularity"] == summary["modularity"]


def test_a_scheduler_and_a_table_alone(folder, client):
    address = client.scheduler.address
    run = run_cli("detect", "edges.csv", "-o", "x.csv", "--scheduler", address, cwd=folder)
    assert "Communities  4" in run.stdout
    assert "120 nodes, 3 layers" in run.stderr
    assert pd.read_csv(folder / "x.csv").equals(bigmlcd.detect(planted()[0]).to_pandas())


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", [], "bad.csv is empty"),
        ("source,target\n", [], "bad.csv has no edges"),
        ("source,target\na,b\nc\n", [], "bad.csv, line 3"),
        ("source,target,weight\na,b,x\n", [], "bad.csv, line 2"),
        ("layer,source,target\nwork,a,b\n", ["--gamma", "wrok=2"], "Did you mean 'work'"),
        ("source,target\na,b\n", ["--memory", "10MB"], "needs at least"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(tmp_path, content, options, message):
    (tmp_path / "bad.csv").write_text(content)
    run = run_cli("detect", "bad.csv", "-o", "out", "--quiet", *options, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert message in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bad.csv"]


def test_an_unreachable_scheduler(folder, monkeypatch):
    monkeypatch.setattr("bigmlcd.engine.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(bigmlcd.InputError, match="Cannot reach a Dask scheduler"):
            bigmlcd.detect(folder / "edges.csv", output=folder / "out", scheduler=address)
    assert not (folder / "out").exists()


def test_outputs_are_replaced_only_on_request_and_only_if_ours(folder):
    result = bigmlcd.detect(folder / "edges.csv", output=folder / "out")
    with pytest.raises(bigmlcd.InputError, match="--overwrite"):
        result.save(folder / "out")
    bigmlcd.detect(folder / "edges.csv", output=folder / "out", overwrite=True, seed=3)
    assert bigmlcd.load_result(folder / "out").summary["parameters"]["seed"] == 3
    with pytest.raises(bigmlcd.InputError, match="leaves it alone"):
        result.save(folder, overwrite=True)
    assert sorted(path.name for path in folder.iterdir()) == ["edges.csv", "out"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colour": 1}, "does not use --colour"),
        ({"method": "magic"}, "--method is one of"),
        ({"omega": -1}, "--omega"),
        ({"gamma": [1, 2]}, "2 values for 3 layers"),
        ({"trials": 0}, "--trials"),
        ({"coupling": "ordnial"}, "--coupling is categorical"),
        ({"directed": True}, "imported already"),
        ({"workers": 2, "scheduler": "x"}, "only one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bigmlcd.InputError, match=message):
        bigmlcd.detect(bigmlcd.read(planted()[0]), **options)


def test_help_loads_no_heavy_library():
    code = "import sys, bigmlcd.cli.main; print({'numpy', 'pyarrow', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"

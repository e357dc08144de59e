"""A hundred nights of one job, with kills; and one new layer beside a fresh run."""

import json
import logging
import shutil
import statistics
import subprocess
import sys
import time
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

import bigmlcd
from benchmarks.feed import EVENTS, days
from benchmarks.harness import markdown, measure, scratch
from bigmlcd.engine.plan import format_size
from bigmlcd.store.network import manifest_of

N_NIGHTS, WINDOW, LATE_SHARE, N_KILLS = 100, 30, 0.05, 10
#: An event counts as found if it is listed on its night or this many later.
_MOST_DELAY = 2
MODELS = {"leiden": {"coupling": "ordinal"}, "mapeq": {"relax_limit": 1}}

JOB = f"""
store = "net.zarr"

[import]
input = "feed/*.parquet"
append = true
merge = true
keep_layers = {WINDOW}

[detect]
output = "latest"
from_previous = true
"""

# It rehearses on a copy, so that the kill falls within the job and not within Python's start.
VICTIM = """
import logging, sys, time, bigmlcd
logging.disable()
for job in sys.argv[1:]:
    started = time.perf_counter()
    bigmlcd.run_job(job)
    print(time.perf_counter() - started, flush=True)
"""


def run_and_kill(folder, random):
    """Return whether the kill came before the job's end."""
    copies = [shutil.copytree(folder, folder.with_name(name)) for name in ("cold", "warm")]
    command = [sys.executable, "-c", VICTIM, *(each / "job.toml" for each in (*copies, folder))]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as victim:
        seconds = [float(victim.stdout.readline()) for _ in copies][-1]
        time.sleep(random.uniform(0, seconds))
        victim.kill()
        was_cut = not victim.stdout.read()
    for copy in copies:
        shutil.rmtree(copy)
    return was_cut


def content(network):
    manifest = manifest_of(network)
    return manifest.n_nodes, manifest.layers


def numbers_of(result, day, night):
    """Return the number that most nodes of each planted community have in the newest layer."""
    rows = result.to_pandas().query(f"layer == {night}")
    counts = pd.crosstab(day.truth[rows.node].to_numpy(), rows.community.to_numpy())
    return counts.idxmax(axis=1).to_dict()


def is_listed(event, night, numbers, listed):
    """A row must be of the same kind, and name the same communities."""
    kind, one, other = event
    before = numbers[night - 1]
    for later in range(night, min(night + _MOST_DELAY + 1, len(listed))):
        after = numbers[later]
        # Which of two halves keeps the number is not planted, nor which number a union gets.
        wanted = {
            "born": [{after.get(one)}],
            "died": [{before.get(one)}],
            "merged": [{before.get(part), after.get(other)} for part in (one, other)],
            "split": [{after.get(one), after.get(other)}],
        }[kind]
        rows = [
            row
            for row in listed[later]
            if row["event"] == kind and {row["community"], row["other"]} - {None} in wanted
        ]
        for row in rows:
            row["is_planted"] = True
        if rows:
            return True
    return False


def live_through(folder, method, n_nodes, n_communities):
    """Run the nights. Return what each one gave, and how many kills cut a run short."""
    random, model = np.random.default_rng(0), MODELS[method]
    (folder / "feed").mkdir(parents=True)
    settings = [f"{k} = {json.dumps(v)}\n" for k, v in {"method": method, **model}.items()]
    (folder / "job.toml").write_text(JOB + "".join(settings))
    kills = set(random.choice(np.arange(1, N_NIGHTS), N_KILLS, replace=False).tolist())
    store, delivered, late, nights, n_cut = folder / "net.zarr", [], None, [], 0
    for night, day in enumerate(islice(days(n_nodes, n_communities), N_NIGHTS)):
        is_late = random.random(len(day.edges)) < LATE_SHARE
        delivered = [*delivered[1 - WINDOW :], pd.concat([late, day.edges[~is_late]])]
        delivered[-1].to_parquet(folder / "feed" / f"{night}.parquet", index=False)
        late = day.edges[is_late]
        if night in kills:
            before = content(bigmlcd.read(store))
            n_cut += run_and_kill(folder, random)
            bigmlcd.info(store, verify=True)
            bigmlcd.load_result(folder / "latest").to_arrow()
            after_kill = content(bigmlcd.read(store))
        started = time.perf_counter()
        bigmlcd.run_job(folder / "job.toml")
        seconds = time.perf_counter() - started
        if night in kills or night == N_NIGHTS - 1:
            expected = content(
                bigmlcd.read(pd.concat(delivered).query(f"layer > {night - WINDOW}"))
            )
            assert content(bigmlcd.read(store)) == expected, f"Night {night} lost edges."
            assert night not in kills or after_kill in (before, expected)
        result = bigmlcd.load_result(folder / "latest")
        nights.append(
            {
                "seconds": None if night in kills else seconds,
                "bytes": sum(file.stat().st_size for file in store.rglob("*") if file.is_file()),
                "n_edges": result.summary["n_edges"],
                "event": day.event,
                "numbers": numbers_of(result, day, night),
                "listed": result.to_arrow("events").to_pylist() if night else [],
            }
        )
    return pd.DataFrame(nights), n_cut


def describe_tracking(nights):
    planted, found, n_went_on, n_kept = Counter(), Counter(), 0, 0
    for night, event in enumerate(nights.event[1:], 1):
        planted[event[0]] += 1
        found[event[0]] += is_listed(event, night, nights.numbers, nights.listed)
        before, after = nights.numbers[night - 1], nights.numbers[night]
        recent = nights.event[max(night - _MOST_DELAY, 1) : night + 1]
        went_on = (before.keys() & after.keys()) - {x for each in recent for x in each[1:]}
        n_went_on += len(went_on)
        n_kept += sum(before[community] == after[community] for community in went_on)
    kinds = ", ".join(f"{kind} {found[kind]} of {planted[kind]}" for kind in EVENTS)
    n_others = sum("is_planted" not in row for rows in nights.listed for row in rows)
    return {
        "Planted events found": f"{found.total() / planted.total():.0%}: {kinds}",
        "Other rows in `events`": f"{n_others}",
        "Communities that went on and kept their number": f"{n_kept:,} of {n_went_on:,}",
    }


def hundred(method="leiden", n_nodes=2500, n_communities=16):
    logging.getLogger("bigmlcd").setLevel(logging.ERROR)
    with scratch() as root:
        nights, n_cut = live_through(folder := root / "job", method, n_nodes, n_communities)
        last = bigmlcd.load_result(folder / "latest").summary
        fresh = bigmlcd.detect(folder / "net.zarr", method, **MODELS[method]).summary
    score = "modularity" if method == "leiden" else "codelength"
    spans = [nights[start : start + 10] for start in (35, 60, 90)]
    facts = {
        f"Last night's {score}, and a fresh run's": f"{last[score]:.5f}, {fresh[score]:.5f}",
        "Edges on nights 36–45, 61–70 and 91–100": ", ".join(
            f"{span.n_edges.mean() / 1e6:.2f}M" for span in spans
        ),
        "The store then": ", ".join(format_size(span.bytes.mean()) for span in spans),
        "A night's median time then": ", ".join(
            f"{statistics.median(span.seconds.dropna()):.2f} s" for span in spans
        ),
        "Kills": f"{N_KILLS}, of which {n_cut} before the job's end; nothing lost or added twice",
        **describe_tracking(nights),
    }
    title = f"**{N_NIGHTS} nights of `{method}`**, {n_nodes:,} nodes in {n_communities} communities"
    lines = [title, "", "| | |", "|---|---|", *(f"| {k} | {v} |" for k, v in facts.items())]
    return "\n".join(lines) + "\n"


def run_detection(watch, store, method, initial, rehearsal):
    small = bigmlcd.detect(rehearsal / "old.zarr", method, **MODELS[method])  # Loads the kernels.
    bigmlcd.detect(rehearsal / "net.zarr", method, initial=small, **MODELS[method])
    with watch:
        summary = bigmlcd.detect(store, method, initial=initial, **MODELS[method]).summary
    if method == "leiden":
        return f"Q = {summary['modularity']:.5f}"
    return f"{summary['codelength']:.4f} bits"


def write_stores(folder, n_nodes, n_communities, n_layers):
    layers = [day.edges for day in islice(days(n_nodes, n_communities), n_layers)]
    bigmlcd.import_network(pd.concat(layers[:-1]), folder / "old.zarr")
    shutil.copytree(folder / "old.zarr", folder / "net.zarr")
    return bigmlcd.import_network(layers[-1], folder / "net.zarr", append=True)


def one_layer(method, n_nodes=8000):
    with scratch() as folder:
        write_stores(rehearsal := folder / "small", 4000, 20, 14)
        network = write_stores(folder, n_nodes, n_nodes // 200, 100)
        bigmlcd.detect(folder / "old.zarr", method, output=folder / "old", **MODELS[method])
        rows = [
            measure(title, run_detection, network.path, method, initial, rehearsal)
            for title, initial in (("`--initial yesterday`", folder / "old"), ("A fresh run", None))
        ]
    return markdown(f"`{method}`, one new layer in 100, {network.n_edges / 1e6:.1f}M edges", rows)


CASES = {
    "leiden": hundred,
    "mapeq": lambda: hundred("mapeq"),
    "leiden_layer": lambda: one_layer("leiden"),
    "mapeq_layer": lambda: one_layer("mapeq"),
}

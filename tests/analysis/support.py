"""Results with chosen labels."""

import pyarrow as pa

import bigmlcd


def made_up(rows, network=None, events=None, **summary):
    """Return a result whose communities are the data frame `rows`, as if found in `network`."""
    frames = {"communities": rows} | ({} if events is None else {"events": events})
    tables = {name: pa.Table.from_pandas(x, preserve_index=False) for name, x in frames.items()}
    facts = {
        "method": "made up",
        "tables": list(tables),
        "n_states": len(rows),
        "n_communities": rows.community.nunique(),
        "fingerprint": None if network is None else bigmlcd.info(network)["fingerprint"],
    }
    return bigmlcd.Result(facts | summary, tables)

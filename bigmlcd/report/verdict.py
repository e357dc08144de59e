"""What a result means, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bigmlcd.report.digest import Digest

Summary = Mapping[str, Any]


def headline(summary: Summary) -> str:
    if summary.get("significant") is False or not summary["n_communities"]:
        return "No structure was found"
    if summary["n_communities"] == 1:
        return "One community" if "n_background" in summary else "The network does not divide"
    return f"{summary['n_communities']:,} {'significant ' * ('significant' in summary)}communities"


def verdict(digest: Digest) -> list[str]:
    """Return paragraphs: how far to trust the communities, and what they are like."""
    paragraphs = (" ".join(_evidence(digest.summary)), " ".join(_shape(digest)))
    return [paragraph for paragraph in paragraphs if paragraph]


def _evidence(summary: Summary) -> Iterator[str]:
    if "significant" in summary:
        yield _significance(summary)
    elif "n_background" in summary:
        yield from _extraction(summary)
    elif "codelength" in summary:
        yield from _compression(summary)
    elif summary.get("modularity") is not None:
        yield _modularity(summary)
        if summary["n_communities"] == 1:
            yield "A higher --gamma looks for smaller communities."
        else:
            yield (
                "That alone does not show that the communities are real, because modularity finds "
                "some in noise too. The method bp tests them, and a scan shows whether they last "
                "when the parameters change."
            )
    if summary.get("converged") is False:
        yield "The run did not converge, so another seed may give another answer."


def _modularity(summary: Summary) -> str:
    """Name the variant, because its value cannot be compared with another's."""
    is_signed = summary.get("network_attributes", {}).get("signed")
    null_model = summary.get("parameters", {}).get("null_model") or "configuration"
    under = "" if null_model == "configuration" else f", with the {null_model} null model,"
    return f"The {'signed ' * bool(is_signed)}modularity{under} is {summary['modularity']:.3f}."


def _significance(summary: Summary) -> str:
    if summary["z_score"] is None:
        return "The beliefs favour no division of the network."
    z = f"z = {summary['z_score']:.1f}"
    if not summary["significant"]:
        return f"Chance explains these communities ({z}). Do not rely on them."
    return (
        f"They predict edges that were hidden from the method better than chance does ({z}). "
        f"A state node's community is uncertain by {summary['mean_entropy']:.2f} bits on average."
    )


def _extraction(summary: Summary) -> Iterator[str]:
    best, null = summary["best_score"], summary["best_null_score"]
    if best is not None and null:
        yield f"The best candidate scores {best / null:.1f} times what a rewired network gives."
    share = summary["n_background"] / max(summary["n_states"], 1)
    yield f"Communities may overlap, and {share:.0%} of the state nodes are in none."


def _compression(summary: Summary) -> Iterator[str]:
    length, whole = summary["codelength"], summary["one_module_codelength"]
    if length >= whole or summary["n_communities"] == 1:
        yield f"No division describes a random walk in less than one module's {whole:.2f} bits."
        return
    yield (
        f"They describe a step of a random walk in {length:.2f} bits, {1 - length / whole:.1%} "
        f"less than one module does. A node is in {summary['assignments_per_node']:.2f} of them on "
        "average. Sparse noise can be compressed too; a scan shows whether they last."
    )


def _shape(digest: Digest) -> Iterator[str]:
    if len(digest.largest) < 2:
        return
    sizes, n_states = digest.sizes[digest.sizes > 0], digest.summary["n_states"]
    yield (
        f"The largest holds {sizes.max() / n_states:.1%} of the state nodes, and the median size "
        f"is {np.median(sizes):,.0f}."
    )
    if n_lone := int(np.count_nonzero(sizes == 1)):
        yield f"{n_lone:,} of them {'is' if n_lone == 1 else 'are'} a single state node."
    if len(digest.layers) > 1 and digest.is_shared:
        yield "With --coupling shared, a node has one community in all its layers."
    elif len(digest.layers) > 1 and "n_background" not in digest.summary:
        is_chain = digest.is_ordered and len(digest.layers) == len(digest.all_layers)
        matrix = digest.similarity
        pairs = np.diagonal(matrix, 1) if is_chain else matrix[np.triu_indices(len(matrix), 1)]
        if len(pairs := pairs[~np.isnan(pairs)]):
            between = "From one layer to the next" if is_chain else "Between two layers"
            share = f"{pairs.mean():.1%}" if pairs.mean() > 0.9 else f"{pairs.mean():.0%}"
            yield f"{between}, {share} of the nodes keep their community on average."

"""The models, the options that each takes with their defaults, and how the options must agree."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bigmlcd.errors import InputError
from bigmlcd.options.declaring import declared, flag
from bigmlcd.synthetic.options import Parameters


def _takes(names: str = "", **defaults: Any) -> dict[str, Any]:
    return {name: getattr(Parameters, name) for name in names.split()} | defaults


_NULL = _takes("n_nodes shares community_presence", concentration=1.0, edges="dcsbm")
_MULTIPLEX = _NULL | _takes("updates", n_layers=15, communities=10, copy_probability=0.95)
_TEMPORAL = _NULL | _takes(
    "birth_rate death_rate", n_nodes=150, n_layers=100, communities=5, copy_probability=0.95
)
_EMBEDDED = _takes(
    "n_nodes p_in p_out directed community_size community_layers shared_nodes",
    n_layers=10,
    communities=1,
)
MODELS = {
    "multiplex": _MULTIPLEX,
    "block-multiplex": _MULTIPLEX | {"layer_groups": 3},
    "temporal": _TEMPORAL | _takes("change_points change_probability"),
    "temporal-multiplex": _TEMPORAL | _takes("updates temporal_share", n_nodes=100, n_times=10),
    "custom": _NULL
    | _takes("dependency aspects updates birth_rate death_rate", n_layers=0, communities=10),
    "given": _takes("partition n_layers", edges="dcsbm"),
    "dsbm": _takes("copy_probability shares", n_nodes=250, n_layers=20, communities=2, edges="sbm"),
    "msbm": _takes("n_nodes shares noise_layers", n_layers=5, communities=2, edges="bernoulli"),
    "embedded": _EMBEDDED,
    "overlapping": _EMBEDDED | {"n_layers": 90, "communities": 3},
    "modes": _takes(n_nodes=128, n_layers=9, communities=4, modes=3, mean_degree=16.0, mixing=0.05),
}
EDGE_MODELS = {
    "dcsbm": _takes("mixing min_degree max_degree exponent directed")
    | _takes("interlayer_ratio interlayer_pairs"),
    "sbm": _takes("mean_degree epsilon directed"),
    "bernoulli": _takes("p_in p_out directed"),
    "none": {},
}

# The block sizes of Wilson, Palowitch, Bhamidi and Nobel, section 7.1.
_MSBM_SHARES = {2: (0.4, 0.6), 5: (0.2, 0.1, 0.2, 0.1, 0.4)}
_NEEDS = {
    "change_probability": "change_points",
    "interlayer_pairs": "interlayer_ratio",
    "p_noise": "noise_layers",
}
_BOUNDS = {
    "min_degree": "max_degree",
    "p_out": "p_in",
    "noise_layers": "n_layers",
    "community_layers": "n_layers",
    "community_size": "n_nodes",
}


def make_parameters(model: str, given: Mapping[str, Any]) -> tuple[Parameters, list[str]]:
    """Fill in the defaults and check. Also return the names of the options that apply."""
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. The models are {', '.join(MODELS)}.")
    defaults = _defaults(model, given)
    for name in given:
        if name not in defaults:
            raise InputError(
                f"{flag(name)} is not an option of the {model} model as chosen. "
                f"It takes {', '.join(map(flag, defaults))}."
            )
    options = declared(Parameters)
    values = {name: options[name].kind.check(value, flag(name)) for name, value in given.items()}
    parameters = _derive(Parameters(model, **defaults | values), given)
    _check_together(parameters, given)
    return parameters, list(defaults)


def _defaults(model: str, given: Mapping[str, Any]) -> dict[str, Any]:
    defaults = {"seed": 0} | MODELS[model]
    if "edges" not in defaults:
        return defaults
    edges = given.get("edges", defaults["edges"])
    if callable(edges):
        return defaults | _takes("directed")
    if not isinstance(edges, str) or edges not in EDGE_MODELS:
        raise InputError(f"--edges is one of {', '.join(EDGE_MODELS)}, not {edges!r}.")
    defaults |= EDGE_MODELS[edges]
    if edges == "dcsbm" and model.startswith("temporal"):
        defaults["max_degree"] = 30.0
    if edges == "dcsbm" and model == "temporal":
        defaults["interlayer_pairs"] = "adjacent"
    return defaults | (_takes("p_noise") if (model, edges) == ("msbm", "bernoulli") else {})


def _derive(p: Parameters, given: Mapping[str, Any]) -> Parameters:
    """Set the defaults that follow from other options."""
    if p.shares and "communities" not in given:
        p = replace(p, communities=len(p.shares))
    if p.model == "msbm" and not p.shares:
        p = replace(p, shares=_MSBM_SHARES.get(p.communities, ()))
    if "max_degree" not in given:
        largest = math.inf if p.model == "given" else p.n_nodes - 1
        p = replace(p, max_degree=max(min(p.max_degree, largest), p.min_degree))
    if p.model in ("embedded", "overlapping"):
        is_overlapping = p.model == "overlapping"
        size = p.community_size or max(
            p.n_nodes // max(5 if is_overlapping else 10, p.communities), 2
        )
        layers = p.community_layers or (-(-p.n_layers // 2) if is_overlapping else p.n_layers)
        shared = p.shared_nodes if "shared_nodes" in given else is_overlapping * (size // 4)
        p = replace(p, community_size=size, community_layers=layers, shared_nodes=shared)
    return p


def _check_together(p: Parameters, given: Mapping[str, Any]) -> None:
    for name, other in _NEEDS.items():
        if name in given and not getattr(p, other):
            raise InputError(f"{flag(name)} has no effect without {flag(other)}.")
    for name in ("concentration", "birth_rate", "death_rate", "community_presence"):
        if name in given and p.shares:
            raise InputError(f"--shares fixes the null distribution. Leave out {flag(name)}.")
    if p.shares and len(p.shares) != p.communities:
        raise InputError(f"--shares has {len(p.shares)} values for {p.communities} --communities.")
    for name in ("layer_groups", "n_times", "modes"):
        if p.n_layers % getattr(p, name):
            raise InputError(
                f"--n-layers ({p.n_layers}) must be a multiple of "
                f"{flag(name)} ({getattr(p, name)})."
            )
    for name, bound in _BOUNDS.items():
        if getattr(p, name) > getattr(p, bound):
            raise InputError(
                f"{flag(name)} ({getattr(p, name):g}) cannot be above "
                f"{flag(bound)} ({getattr(p, bound):g})."
            )
    if any(not 0 < layer < p.n_layers for layer in p.change_points):
        raise InputError(f"--change-points are layers from 1 to {p.n_layers - 1}.")
    for name in ("min_degree", "max_degree"):
        if name in given and p.model != "given":
            check_degree(getattr(p, name), flag(name), p.n_nodes)


def check_degree(degree: float, option: str, n_nodes: int) -> None:
    if degree >= n_nodes:
        raise InputError(f"{option} ({degree:g}) must be below the number of nodes ({n_nodes}).")

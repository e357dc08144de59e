"""From a scan's options to its grid, the parameters of each run, and a record of them all."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.coupling import read_coupling
from bigmlcd.formats.partitions import open_partition
from bigmlcd.kernels.arrays import Csr
from bigmlcd.methods import registry
from bigmlcd.methods.initial import EarlierResult
from bigmlcd.methods.parameters import record
from bigmlcd.options import kinds
from bigmlcd.options.declaring import declared, flag, plain_value
from bigmlcd.scans.couplings import TwoCouplings, read_two_couplings
from bigmlcd.scans.folder import FORMAT_VERSION
from bigmlcd.scans.grid import DEFAULT_AXES, Grid, take_axes
from bigmlcd.scans.options import AXES, SECOND_OMEGA, ScanOptions
from bigmlcd.solving import method_parameters
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.format.names import hash_names
from bigmlcd.store.network import Network, manifest_of, sizes

# The axes that act between layers.
_COUPLING_AXES = ("omega", SECOND_OMEGA, "relax_rate")


@dataclass(frozen=True)
class Request:
    """A scan's options, checked as far as they can be without the network."""

    method: str
    scanning: ScanOptions
    #: The method's parameters, with all that holds at every point.
    parameters: Any
    #: The options that were given several values, and those of `AXES` that were given one.
    axes: dict[str, list[float]]
    fixed: dict[str, Any]


@dataclass(frozen=True)
class Design:
    """`settings` has the method's parameters at each point, and `record` all that decides them."""

    grid: Grid
    settings: list[Any]
    record: dict[str, Any]


def make_request(method: str, scanning: ScanOptions, options: dict[str, Any]) -> Request:
    axes = take_axes(options)
    fixed = {name: options[name] for name in AXES if name in options}
    kinds.NON_NEGATIVE.check(options.pop(SECOND_OMEGA, 0), flag(SECOND_OMEGA))
    parameters = method_parameters(method, options)
    if not any(hasattr(parameters, name) for name in AXES):
        raise InputError(
            f"--method {method} has no γ, ω or relax rate to scan. Run detect once; refine then "
            "tries other settings without a new search."
        )
    if scanning.has_two_couplings and not hasattr(parameters, "omega"):
        raise InputError(f"--method {method} has no coupling, and so no second one.")
    if SECOND_OMEGA in axes | fixed and not scanning.has_two_couplings:
        raise InputError("--second-omega needs --second-coupling or --n-times.")
    if "omega" in axes and _shares_labels(parameters):
        raise InputError("--omega has no effect with --coupling shared. Scan --gamma.")
    for name, values in axes.items():
        if values[0] < 0:
            raise InputError(f"{flag(name)} must be 0 or more, not {values[0]}.")
        if name != SECOND_OMEGA:
            for end in (values[0], values[-1]):
                registry.make_parameters(method, options | {name: end})
    return Request(method, scanning, parameters, axes, fixed)


def make_design(engine: Engine, request: Request, network: Network) -> Design:
    parameters, scanning = request.parameters, request.scanning
    grid, couplings = _choose_grid(request, network), None
    recorded = record(parameters, network)
    if scanning.has_two_couplings:
        couplings = read_two_couplings(parameters.coupling, scanning, network)
        recorded |= {
            "second_coupling": plain_value(scanning.second_coupling),
            "n_times": scanning.n_times,
            SECOND_OMEGA: request.fixed.get(SECOND_OMEGA, 1.0),
        }
    settings = []
    # Each point has its own seed: runs that share their random choices agree even on noise.
    for seed, point in enumerate(grid.points(), parameters.seed):
        values: dict[str, Any] = {**point, "seed": seed}
        if couplings is not None:
            second_omega = values.pop(SECOND_OMEGA, recorded[SECOND_OMEGA])
            values |= couplings.added(values.get("omega", parameters.omega), second_omega)
        settings.append(replace(parameters, **values))
    described = {
        "format_version": FORMAT_VERSION,
        "method": request.method,
        "grid": grid.axes,
        "parameters": {name: value for name, value in recorded.items() if name not in grid.axes},
        **sizes(network),
        "fingerprint": manifest_of(network).fingerprint,
        "digests": _digests(engine, network, parameters, couplings),
    }
    return Design(grid, settings, described)


def _shares_labels(parameters: Any) -> bool:
    coupling = getattr(parameters, "coupling", None)
    return isinstance(coupling, str) and coupling == "shared"


def _choose_grid(request: Request, network: Network) -> Grid:
    idle = _COUPLING_AXES if network.n_layers == 1 or _shares_labels(request.parameters) else ()
    if given := [name for name in request.axes if name in idle]:
        raise InputError(f"{flag(given[0])} has no effect on a network of one layer.")
    if request.scanning.has_two_couplings:
        usual = ["omega", SECOND_OMEGA]
    else:
        usual = [name for name in DEFAULT_AXES if hasattr(request.parameters, name)]
    free = [name for name in usual if name not in request.fixed and name not in idle]
    defaults = {name: list(DEFAULT_AXES[name]) for name in free}
    if "gamma" in free and getattr(request.parameters, "null_model", None) == "constant":
        defaults["gamma"] = _densities(network)
    if not (axes := request.axes or defaults):
        raise InputError(
            f"There is nothing to scan. Give several values of one of "
            f"{', '.join(map(flag, AXES))}, or run detect."
        )
    return Grid(axes)


def _densities(network: Network) -> list[float]:
    """Under the constant null model, γ is a density: communities are denser than the network."""
    layers = manifest_of(network).layers
    density = sum(abs(x.total_strength) for x in layers) / sum(x.n_states**2 for x in layers)
    return [float(f"{(density or 1) * 2.0**power:.2g}") for power in range(-1, 6)]


def _digests(
    engine: Engine, network: Network, parameters: Any, couplings: TwoCouplings | None
) -> dict[str, str]:
    """Hash the options that hold data, since a name does not say what a file held."""
    digests = {}
    coupling = read_coupling(getattr(parameters, "coupling", None), network)
    if isinstance(coupling, Csr):
        digests["coupling"] = hashlib.sha256(b"".join(a.tobytes() for a in coupling)).hexdigest()
    if couplings is not None:
        digests["second_coupling"] = hashlib.sha256(couplings.second.tobytes()).hexdigest()
    for name, found in declared(type(parameters)).items():
        if found.kind is kinds.PARTITION and (given := getattr(parameters, name)) is not None:
            table = given.table if isinstance(given, EarlierResult) else given
            digests[name] = _digest_partition(engine, table, network)
    return digests


def _digest_partition(engine: Engine, table: object, network: Network) -> str:
    digests = [hashlib.sha256() for _ in range(3)]
    for read in open_partition(table, piece_rows(engine.plan), network).pieces:
        rows = read()
        for digest, column in zip(digests, (rows.node, rows.layer, rows.community), strict=True):
            digest.update(b"" if column is None else hash_names(column).tobytes())
    return hashlib.sha256(b"".join(digest.digest() for digest in digests)).hexdigest()

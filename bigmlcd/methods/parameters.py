"""Parameters that several methods share, and how a summary records them."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Literal, TypedDict, TypeVar

from bigmlcd.errors import InputError
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, declared, option, option_of, plain_value

if TYPE_CHECKING:
    from bigmlcd.metrics.model import Model
    from bigmlcd.store.network import Network

Gamma = float | Sequence[float] | Mapping[Any, float]
#: In typed keywords: what else an option takes when `scan` runs over it. For `detect` it is None.
Axis = TypeVar("Axis")


def _check_omega(value: Any, flag: str) -> Any:
    if isinstance(value, str) and value == "auto":
        raise InputError(f"{flag} auto is for detecting with --method leiden. Give a number.")
    return kinds.NON_NEGATIVE.check(value, flag)


def _refuse_omega(omega: float | None) -> None:
    if omega not in (None, 1.0):
        raise InputError("--coupling shared has no coupling term. Leave out --omega.")


@dataclass(frozen=True)
class ModelParameters(Options):
    """What defines modularity."""

    title = "Model"

    gamma: Gamma = option(
        1.0,
        kinds.BY_LAYER,
        "The resolution: one, one a layer, or LAYER=VALUE pairs; auto lets leiden estimate it.",
    )
    omega: float = option(
        1.0,
        kinds.Kind("WEIGHT", _check_omega, kinds.parse_number),
        "The strength of the coupling between layers; auto lets leiden estimate it.",
    )
    coupling: Any = option(
        None,
        kinds.path("FILE", "categorical", "ordinal", "shared"),
        "Which layers are coupled; shared gives a node one community in all.",
        by_default="the network's inter-layer edges, or else categorical",
    )
    presence: str = option(
        "active", kinds.choice("active", "all"), "Whether a node is only where it has edges."
    )

    def model(self, network: "Network") -> "Model":
        from bigmlcd.formats.coupling import read_coupling
        from bigmlcd.metrics.model import make_model

        coupling = read_coupling(self.coupling, network)
        return make_model(network, self.gamma, self.omega, coupling)


class ModelKeywords(TypedDict, Generic[Axis], total=False):
    gamma: Gamma | Literal["auto"] | Axis | None
    omega: float | Literal["auto"] | Axis | None
    coupling: Any
    presence: str | None


@dataclass(frozen=True)
class VariantParameters(ModelParameters):
    """Modularity with weights on layers, signs, and other null models."""

    layer_weights: Gamma | None = option(
        None,
        kinds.BY_LAYER,
        "How much each layer counts: one number a layer, or LAYER=VALUE pairs.",
        by_default="1",
    )
    null_model: str = option(
        "configuration",
        kinds.choice("configuration", "constant", "bipartite"),
        "What weight is expected: by degrees, gamma for every pair, or between two sides only.",
    )
    negative_weight: float | Literal["asymmetric"] | None = option(
        None,
        kinds.NON_NEGATIVE.or_words("asymmetric"),
        "In a signed network, how much the negative edges count.",
        by_default="1",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.coupling, str) and self.coupling == "shared":
            _refuse_omega(self.omega)

    def model(self, network: "Network") -> "Model":
        from bigmlcd.metrics.model import vary_model

        variant = self.layer_weights, self.null_model, self.negative_weight
        return vary_model(network, super().model(network), *variant)


@dataclass(frozen=True)
class PositiveParameters(ModelParameters):
    """Modularity for the methods that need every weight to be positive."""

    layer_weights: Gamma | None = option_of(VariantParameters, "layer_weights")

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.coupling, str) and self.coupling == "shared":
            _refuse_omega(self.omega)

    def positive_model(self, network: "Network", method: str) -> "Model":
        from bigmlcd.metrics.model import vary_model

        model = vary_model(network, self.model(network), self.layer_weights, "configuration", None)
        if (model.layer_weights <= 0).any():
            raise InputError(
                f"--method {method} needs --layer-weights above 0. Use --method leiden, or leave "
                "a layer out with --layers."
            )
        return model


class PositiveKeywords(ModelKeywords[Axis], total=False):
    layer_weights: Gamma | None


class VariantKeywords(ModelKeywords[Axis], total=False):
    layer_weights: Gamma | None
    null_model: str | None
    negative_weight: float | Literal["asymmetric"] | None


@dataclass(frozen=True)
class SearchParameters(Options):
    """Options that several methods have. A method takes those that it uses with `option_of`."""

    title = "Search"

    seed: int = option(0, kinds.whole(0), "The same seed gives the same result.")
    trials: int = option(1, kinds.whole(), "Search this many times, and keep the best.")
    initial: Any = option(None, kinds.PARTITION, "Start from this result or table.")
    fixed: Any = option(
        None, kinds.PARTITION, "Keep these nodes in their communities, and place the rest."
    )
    min_size: int = option(
        1, kinds.whole(), "A community of fewer nodes joins the neighbour that costs least."
    )
    consensus: bool = option(
        False, kinds.SWITCH, "Give the partition that the trials agree on, with a confidence."
    )
    symmetrize: bool = option(False, kinds.SWITCH, "Treat directed edges as undirected.")


@dataclass(frozen=True)
class MoveParameters(Options):
    """The options of the search by local moves, which `leiden` and `mapeq` share."""

    title = "Search"

    seed: int = option_of(SearchParameters, "seed")
    trials: int = option_of(SearchParameters, "trials")
    initial: Any = option_of(SearchParameters, "initial")
    fixed: Any = option_of(SearchParameters, "fixed")
    min_size: int = option_of(SearchParameters, "min_size")
    consensus: bool = option_of(SearchParameters, "consensus")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.consensus and self.trials < 2:
            raise InputError("--consensus compares trials. Add --trials 10, for example.")


class MoveKeywords(TypedDict, total=False):
    seed: int | None
    trials: int | None
    initial: Any
    fixed: Any
    min_size: int | None
    consensus: bool


def record(parameters: Any, network: "Network") -> dict[str, Any]:
    """Return a method's parameters as JSON values."""
    from bigmlcd.store.network import manifest_of

    values = {
        field.name: plain_value(_named(getattr(parameters, field.name)))
        for field in dataclasses.fields(parameters)
    }
    if values.get("coupling", "") is None:
        values["coupling"] = "explicit" if manifest_of(network).n_inter_edges else "categorical"
    return values


def parameter_hashes(parameters: Any) -> dict[str, str]:
    """Hash the files that parameters name, since a name alone does not say what they held."""
    from bigmlcd.engine import files

    hashes = {}
    for name, found in declared(type(parameters)).items():
        path = _named(getattr(parameters, name))
        is_path = isinstance(path, str | os.PathLike) and path not in found.kind.words
        if found.kind.is_path and is_path and files.exists(path):
            hashes[name] = files.content_hash(path)
    return hashes


def _named(value: Any) -> Any:
    from bigmlcd.methods.initial import EarlierResult

    return value.name if isinstance(value, EarlierResult) else value

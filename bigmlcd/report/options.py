"""The options of `report`."""

from dataclasses import dataclass
from typing import Any, TypedDict

from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option


@dataclass(frozen=True)
class ReportOptions(Options):
    title = "Report"

    network: Any = option(
        None,
        kinds.path("INPUT"),
        "The network, for the members' strengths and the communities' connections.",
        by_default="the result's input, unless that is a URL",
    )


class ReportKeywords(TypedDict, total=False):
    network: Any

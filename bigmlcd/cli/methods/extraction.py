from typing import Any

from bigmlcd.cli.options import group

OPTIONS = group("extraction")


def describe(summary: dict[str, Any]) -> dict[str, object]:
    return {}

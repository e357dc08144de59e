from typing import Any

from bigmlcd.cli.options import group

OPTIONS = group("bp")


def describe(summary: dict[str, Any]) -> dict[str, object]:
    return {}

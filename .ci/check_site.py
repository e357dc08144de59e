"""Fail if the built docs would load anything from the network, or lack a public name."""

import re
import sys
from pathlib import Path

import bigmlcd

# A link that a reader follows is fine. Anything that the browser fetches by itself is not.
FETCHED = re.compile(
    r"""(?:\s(?:src|srcset|poster|data)=|<link\b[^>]*\shref=|url\(|@import\s+)["']?(?:https?:)?//\S*"""
)

site = Path(sys.argv[1])
faults = [
    f"{file} loads {found}"
    for file in site.rglob("*")
    if file.suffix in (".html", ".css", ".js")
    for found in FETCHED.findall(file.read_text(encoding="utf-8"))
]
reference = (site / "api.html").read_text(encoding="utf-8")
faults += [
    f"The API reference lacks {name}."
    for name in bigmlcd.__all__
    if name != "__version__" and f'id="bigmlcd.{name}"' not in reference
]
sys.exit("\n".join(faults) or 0)

"""Run benchmarks by name, such as `leiden`, `leiden.arxiv` or `all`, and print Markdown tables.

A suite is a module of this package with `CASES`, a dict of functions that return Markdown. With
`--write`, each table replaces the one between its markers in docs/; `page` names all the cases
of docs/benchmarks.md.
"""

import importlib
import pkgutil
import re
import sys
from pathlib import Path

import benchmarks
from benchmarks.harness import SkippedError

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def all_cases():
    for info in pkgutil.iter_modules(benchmarks.__path__):
        if not info.name.startswith("_"):
            module = importlib.import_module(f"benchmarks.{info.name}")
            for name, case in getattr(module, "CASES", {}).items():
                yield f"{info.name}.{name}", case


def write(name, table):
    path = next((x for x in PAGE.parent.glob("*.md") if f"<!-- {name} -->" in x.read_text()), PAGE)
    page, section = path.read_text(), f"<!-- {name} -->\n{table}<!-- end -->"
    pattern = rf"<!-- {re.escape(name)} -->.*?<!-- end -->"
    page, count = re.subn(pattern, lambda _: section, page, flags=re.DOTALL)
    path.write_text(page if count else f"{page}\n{section}\n")


def main(wanted):
    cases = dict(all_cases())
    if "page" in wanted:
        wanted += re.findall(r"<!-- (\w+\.\w+) -->", PAGE.read_text())
    chosen = [name for name in cases if {"all", name, name.partition(".")[0]} & set(wanted)]
    if not chosen:
        sys.exit(f"Name suites or cases, `page` or `all`. The cases: {', '.join(cases)}")
    for name in chosen:
        print(name, file=sys.stderr, flush=True)
        try:
            print(table := cases[name](), flush=True)
        except SkippedError as reason:
            print(f"  skipped: {reason}", file=sys.stderr)
            continue
        if "--write" in wanted:
            write(name, table)


if __name__ == "__main__":
    main(sys.argv[1:])

"""Run benchmarks by name, such as `leiden` or `leiden.arxiv`, and print Markdown tables.

A suite is a module of this package with `CASES`, a dict of functions that return Markdown.
"""

import importlib
import pkgutil
import sys

import benchmarks
from benchmarks.harness import SkippedError


def all_cases():
    for info in pkgutil.iter_modules(benchmarks.__path__):
        if not info.name.startswith("_"):
            module = importlib.import_module(f"benchmarks.{info.name}")
            for name, case in getattr(module, "CASES", {}).items():
                yield f"{info.name}.{name}", case


def main(wanted):
    cases = dict(all_cases())
    chosen = [name for name in cases if {"all", name, name.partition(".")[0]} & set(wanted)]
    if not chosen:
        sys.exit(f"Name suites or cases, or `all`. The cases: {', '.join(cases)}")
    for name in chosen:
        print(name, file=sys.stderr, flush=True)
        try:
            print(cases[name](), flush=True)
        except SkippedError as reason:
            print(f"  skipped: {reason}", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])

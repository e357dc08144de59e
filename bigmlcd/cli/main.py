"""The `bigmlcd` program: its commands, and how it ends."""

import errno
import gc
import signal
import sys
from typing import Annotated

import typer

from bigmlcd.cli import (
    analyse,
    compare,
    compile,
    detect,
    export,
    generate,
    import_,
    info,
    refine,
    report,
    run,
    scan,
    score,
)
from bigmlcd.cli.terminal import tell
from bigmlcd.errors import BigmlcdError, InputError
from bigmlcd.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command("detect")(detect.command)
app.command("import")(import_.command)
app.command("info")(info.command)
app.command("score")(score.command)
app.command("refine")(refine.command)
app.command("export")(export.command)
app.command("compare")(compare.command)
app.command("generate")(generate.command)
app.command("run")(run.command)
app.command("report")(report.command)
app.command("analyse")(analyse.command)
app.command("scan")(scan.command)
app.command("compile")(compile.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bigmlcd {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Find communities in multiplex networks, on a laptop or a Dask cluster."""


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Set --memory to what the machine can give."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        place = f" at {error.filename}" if error.filename else ""
        return (
            f"The disk is full{place} ({error.strerror}). Free space for the output and --scratch."
        )
    return str(error)


def main() -> None:
    # Unwind as Ctrl-C does, so that workers stop and drafts are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Imports create a million lasting objects; looking through them is a fifth of a small job.
    gc.set_threshold(500_000)
    try:
        app(prog_name="bigmlcd")
    except (BigmlcdError, OSError, MemoryError) as error:
        tell("error", _explain(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()

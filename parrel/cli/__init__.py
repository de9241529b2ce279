"""The command line. Commands import what they need late, and hold no numerics."""

import gc
import io
import sys

from parrel.errors import ParrelError
from parrel.stopping import Stop


def main() -> None:
    stop = Stop()
    # Importing the numerical libraries makes many objects and no garbage; collecting among them is slow.
    gc.set_threshold(50_000, 20, 20)
    stoppable = sys.argv[1:2] in (["run"], ["check"], ["solve"], ["batch"])
    if stoppable:
        # Before any slow import: SLURM's warning signal would kill a process that has no handler yet.
        stop.catch_signals()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from parrel.cli.app import app
    from parrel.report.wording import printable

    try:
        app(prog_name="parrel", obj=stop)
    except ParrelError as error:
        print(f"parrel: {printable(error)}", file=sys.stderr)
        sys.exit(error.exit_code)
    finally:
        gc.freeze()  # spares the last collection at exit
        if stoppable:
            stop.ignore_signals()

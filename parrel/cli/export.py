"""parrel export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from parrel.cli.status import OutputFolder
from parrel.errors import InputError, suggest


def export(
    folder: OutputFolder,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, not to standard output."),
    ] = None,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="Write 1,5 and separate with semicolons.")
    ] = False,
    model: Annotated[
        str | None, typer.Option(metavar="FINGERPRINT", help="The runs of an earlier version of the model.")
    ] = None,
) -> None:
    """Write the stored runs as CSV."""
    from parrel.report.export import write_csv
    from parrel.store import files
    from parrel.store.store import load

    contents = load(folder)
    if model is not None and model not in contents.models:
        raise InputError(
            f"{folder}: --model: no runs have the fingerprint '{model}'; {suggest(model, contents.models)}"
        )
    if not contents.models:
        raise InputError(f"{folder}: no run is stored yet; `parrel run` makes them")
    table = contents.models[model or contents.current]
    if output is None:
        write_csv(table, sys.stdout, decimal_comma)
        return
    if output.name in (files.SNAPSHOT, files.JOURNAL) or output.suffix in (".h5", ".toml"):
        raise InputError(f"{output}: that would overwrite a study; name a .csv file")
    try:
        # Excel takes a file for UTF-8 only if it has the byte-order mark.
        with output.open("w", encoding="utf-8-sig", newline="") as stream:
            write_csv(table, stream, decimal_comma)
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}); name another file") from None
    print(f"{len(table):,} runs written to {output}", file=sys.stderr)

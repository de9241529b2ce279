"""parrel report"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from parrel.cli.status import OutputFolder
from parrel.errors import InputError
from parrel.report.wording import printable


def report(
    folder: OutputFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="[default: DIR/report.html]")
    ] = None,
    figures: Annotated[
        str | None,
        typer.Option(metavar="svg|png", help="Also save each figure, in figures/ beside the report."),
    ] = None,
) -> None:
    """Write one self-contained report.html from the stored results."""
    from parrel.atomic import replace_file
    from parrel.report.page import map_pictures, report_page, save_figures
    from parrel.store.files import REPORT
    from parrel.store.store import load, output_folder, results_of

    if figures is not None and figures.lower() not in ("svg", "png"):
        raise InputError(f"--figures: expected svg or png, not '{figures}'")
    contents = load(folder)
    document = results_of(contents, folder)
    shown = map_pictures(document, contents.maps)
    path = output or (folder.parent if folder.suffix == ".h5" else output_folder(folder)) / REPORT
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page; name a .html file")
    try:
        replace_file(path, report_page(document, shown).encode(errors="replace"))
        kept_in = path.parent / "figures"
        saved, warnings = save_figures(document, kept_in, figures.lower(), shown) if figures else ([], [])
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another with --output") from None
    print(*map(printable, [path, *saved]), sep="\n")
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)

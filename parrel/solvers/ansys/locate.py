"""Finds an installed MAPDL."""

import os
import re
from pathlib import Path

from parrel.solvers.ansys.settings import AnsysSettings

USUAL_ROOTS = ("/usr/ansys_inc", "/ansys_inc", "/opt/ansys_inc")


def find_mapdl(settings: AnsysSettings) -> Path | None:
    """The newest on PATH, where a loaded module puts it; else under AWP_ROOTnnn; else in a usual place."""
    environment = {**os.environ, **settings.env}
    # AWP_ROOTnnn should name the vNNN folder, but is also found set one level higher or lower.
    roots = [Path(value) for name, value in environment.items() if re.fullmatch(r"AWP_ROOT\d+", name)]
    places = (
        [Path(folder) for folder in os.get_exec_path(environment)],
        [folder for root in roots for pattern in ("ansys/bin", "bin", "v*/ansys/bin") for folder in root.glob(pattern)],
        [folder for root in USUAL_ROOTS for folder in Path(root).glob("v*/ansys/bin")],
    )
    for folders in places:
        found = [
            path
            for folder in folders
            if os.access(folder, os.R_OK | os.X_OK)
            for path in (*folder.glob("ansys[0-9][0-9][0-9]"), folder / "mapdl")
            if path.is_file() and os.access(path, os.X_OK)
        ]
        if found:
            return max(found, key=lambda path: path.name.removeprefix("mapdl")).absolute()
    return None

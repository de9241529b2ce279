"""Starting a solver in its folder."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack


class Spawner:
    """Starts programs with one environment, no input, and their output in files."""

    def __init__(self, environment: Mapping[str, str], streams: Sequence[str]) -> None:
        """`streams` name the files for standard output and standard error; a single one takes both."""
        self._environment = {os.fsencode(name): os.fsencode(text) for name, text in environment.items()}
        self._streams = streams

    def start(self, argv: Sequence[str], folder: str, group: int) -> subprocess.Popen[bytes]:
        """argv[0] is the program's path. Raises OSError if it cannot be started."""
        with ExitStack() as stack:
            files = []
            for name in self._streams:
                files.append(os.open(os.path.join(folder, name), os.O_WRONLY | os.O_CREAT, 0o666))
                stack.callback(os.close, files[-1])
            return subprocess.Popen(
                argv,
                cwd=folder,
                env={**self._environment, b"PWD": os.fsencode(folder)},
                stdin=subprocess.DEVNULL,
                stdout=files[0],
                stderr=files[-1],
                process_group=group,
            )

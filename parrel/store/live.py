"""status.json: what a live job is doing, for `parrel status`. It is not needed to resume."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from parrel.errors import Stopped
from parrel.progress import Progress
from parrel.store.files import LIVE
from parrel.store.lock import Lock, StudyLost

_WRITE_SECONDS = 0.5
_SHOWN_SLOW_RUNS = 10


class LiveStatus:
    def __init__(self, out: Path, progress: Progress, lock: Lock) -> None:
        self._path, self._progress, self._lock = out / LIVE, progress, lock
        self._written = 0.0

    def __enter__(self) -> None:
        self._progress.listeners.append(self._update)
        self._write("running", "")

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self._progress.listeners.remove(self._update)
        self._write(
            "finished" if error is None else "stopped" if isinstance(error, Stopped) else "failed",
            str(error or ""),
        )

    def _update(self, _progress: Progress) -> None:
        if time.monotonic() - self._written > _WRITE_SECONDS:
            self._written = time.monotonic()
            self._write("running", "")

    def _write(self, state: str, message: str) -> None:
        shown = ("analysis", "unit", "done", "total", "running", "rate", "eta")
        status = {"state": state, "message": message, **{key: getattr(self._progress, key) for key in shown}}
        status["slow_runs"] = [run._asdict() for run in self._progress.slow_runs[:_SHOWN_SLOW_RUNS]]
        with suppress(OSError, StudyLost):
            self._lock.replace(self._path, json.dumps(status).encode(), durable=False)


def read_live(out: Path) -> dict[str, Any]:
    try:
        status: dict[str, Any] = json.loads((out / LIVE).read_bytes())
    except (OSError, ValueError):
        return {}
    return status

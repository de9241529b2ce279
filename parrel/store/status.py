"""The state of a study, live or not, read without taking its lock."""

from collections import Counter
from pathlib import Path
from re import sub
from typing import Any

from parrel.store.contents import OUTDATED
from parrel.store.live import read_live
from parrel.store.lock import holder
from parrel.store.run_table import Failure, RunTable
from parrel.store.store import load, output_folder


def _reasons(failures: list[Failure]) -> list[dict[str, Any]]:
    """Reasons that differ in their numbers alone are counted as one."""
    kinds = [sub(r"-?\d[\d.]*(e[-+]?\d+)?", "#", failure.reason) for failure in failures]
    examples = dict(zip(reversed(kinds), reversed(failures), strict=True))
    return [{"count": count, **examples[kind]._asdict()} for kind, count in Counter(kinds).most_common()]


def study_status(path: Path) -> dict[str, Any]:
    out = output_folder(path)
    job, live, contents = holder(out), read_live(out), load(out)
    table = contents.models.get(contents.current) or RunTable({}, (), ())
    finished = contents.results is not None and OUTDATED not in contents.notes
    state = live.get("state", "finished" if finished else "stopped")
    if job is not None:
        state = "running"
    elif state == "running":
        state = "killed"
    now = live if job is not None and live.get("state") == "running" else {}
    return {
        "format": 1,
        "state": state,
        "message": "" if job is not None else live.get("message", ""),
        "job": job,
        "done": len(table) - len(table.failures),
        "running": now.get("running", 0),
        "failed": len(table.failures),
        "failures": _reasons(list(table.failures.values())),
        "other_models": sum(len(other) for other in contents.models.values() if other is not table),
        "seconds_per_run": float(table.times[:, 0].mean()) if len(table) else None,
        "analysis": now.get("analysis"),
        "progress": {key: now[key] for key in ("unit", "done", "total")} if now else None,
        "rate": now.get("rate"),
        "eta": now.get("eta"),
    }

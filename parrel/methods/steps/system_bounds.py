"""Bounds that a system's Pf must keep, whatever the method."""

from collections.abc import Mapping

from parrel.formulas.outputs import System
from parrel.problem.result import LimitResult, Result

_SLACK = 1.1  # Members and system are estimated apart, so the bounds get this much room. A choice, not tuned.


def _range(limit: LimitResult) -> tuple[float, float]:
    return limit.pf_interval or ((limit.pf, limit.pf) if limit.pf else (0.0, 1.0))


def check_systems(result: Result, systems: Mapping[str, System]) -> None:
    """A search that misses one member's failure region shows itself here."""
    for name, system in systems.items():
        members = [result.limit_states[member] for member in system.members]
        lows, highs = zip(*(_range(one) if one.converged else (0.0, 1.0) for one in members), strict=True)
        least, most = (max(lows), sum(highs)) if system.kind == "series" else (0.0, min(highs))
        limit = result.limit_states[name]
        low, high = _range(limit)
        if high * _SLACK < least or low > most * _SLACK:
            limit.distrust(
                f"its members allow only a Pf from {least:.3g} to {most:.3g}, so a failure region was missed"
            )

"""Which analysis speaks for a limit state, and whether it meets the study's target_beta."""

import math

from parrel.records import AnalysisEntry, Document, LimitEntry

_DISAGREE = 1.25


def allowed_pf(target_beta: float) -> float:
    return math.erfc(target_beta / math.sqrt(2)) / 2


def _range(limit: LimitEntry) -> tuple[float, float]:
    """Without a Pf it is NaN, which compares with nothing."""
    pf = math.nan if limit["pf"] is None else limit["pf"]
    return limit["pf_interval"] or (pf, pf)


def verdict(limit: LimitEntry, target_beta: float) -> str:
    """One of "met", "not met" and "undecided". An interval decides only if it lies wholly on one side."""
    low, high = _range(limit)
    if (checked := limit.get("pf_check")) is not None:
        # An approximation decides only if its check runs agree.
        low, high = min(low, checked), max(high, checked)
    if not limit["converged"]:
        return "undecided"
    if limit.get("governs") and limit["target_beta"] >= target_beta and low <= allowed_pf(limit["target_beta"]):
        # A design is put on its target, so its interval always lies on both sides.
        return "met"
    return "met" if high <= allowed_pf(target_beta) else "not met" if low > allowed_pf(target_beta) else "undecided"


def unmeasured_error(analysis: AnalysisEntry, limit: LimitEntry) -> str:
    """The source of error that the interval leaves out, if there is one."""
    if "surrogate" in limit["interval_covers"] or (limit["pf"] is None and not limit["pf_interval"]):
        return ""
    if limit["approximation"]:
        return f"the {limit['approximation'].replace(' order', '-order')} approximation"
    return "the surrogate" if analysis["surrogate"] else ""


def leading_analysis(document: Document, name: str) -> str:
    """A converged one before others, then one whose interval covers its whole error, then the narrowest.

    Those of the study as it is written come before a design, and that before one value of a sweep.
    """

    def rank(label: str) -> tuple[bool, bool, bool, bool, bool, float]:
        analysis = document["analyses"][label]
        limit = analysis["limit_states"][name]
        low, high = limit["pf_interval"] or (0.0, 1.0)
        rough = not low or high > 3 * low
        doubted = rough or bool(unmeasured_error(analysis, limit))
        is_elsewhere = "at" in analysis, "design" in analysis
        return *is_elsewhere, not limit["converged"], doubted, limit["pf"] is None, high / low if low else math.inf

    return min(document["analyses"], key=rank)


def dissenters(document: Document, name: str) -> list[str]:
    """The converged analyses whose Pf lies well outside the leading one's interval."""
    leading = leading_analysis(document, name)
    # Designs and sweeps speak of other structures.
    limits = {
        label: analysis["limit_states"][name]
        for label, analysis in document["analyses"].items()
        if label == leading or "ranges" not in analysis
    }
    low, high = _range(limits[leading])
    ranges = {label: _range(limit) for label, limit in limits.items() if limit["converged"]}
    return [
        label
        for label, (own_low, own_high) in ranges.items()
        if own_low > _DISAGREE * high or low > _DISAGREE * own_high
    ]

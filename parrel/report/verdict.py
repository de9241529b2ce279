"""Whether a result meets the study's target_beta."""

import math
from typing import Any


def verdict(limit: dict[str, Any], target_beta: float) -> str:
    """ "met", "not met" or "undecided"; only an interval that lies wholly on one side decides."""
    allowed = math.erfc(target_beta / math.sqrt(2)) / 2
    low, high = limit["pf_interval"] or (limit["pf"], limit["pf"])
    if not limit["converged"] or low is None:
        return "undecided"
    return "met" if high <= allowed else "not met" if low > allowed else "undecided"

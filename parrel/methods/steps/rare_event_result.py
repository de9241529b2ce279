"""From a rare-event estimate to a result."""

from dataclasses import replace

from parrel.methods.steps.counting import undefined_warning
from parrel.problem.result import LimitResult
from parrel.reliability.estimate import Estimate


def estimated(estimate: Estimate, on_failure: str) -> LimitResult:
    limit = LimitResult(estimate.pf or None, pf_interval=estimate.interval(), covers=("sampling",))
    limit.details["cov"] = estimate.cov
    if estimate.history:
        limit.details["history"] = [{"calls": calls, "pf": pf} for calls, pf in estimate.history]
    if estimate.undefined and on_failure != "fail":
        defined = max(estimate.pf - estimate.undefined, 0.0)
        limit.pf_interval = replace(estimate, pf=defined).interval()[0], estimate.interval()[1]
        limit.covers += ("failed runs",)
        limit.warnings.append(undefined_warning(f"a probability of {estimate.undefined:.3g} has", defined, estimate.pf))
        limit.converged = estimate.undefined <= 0.1 * defined
    if estimate.pf >= 1:
        limit.warnings.append("every sample fails; check the sign (failure is where the value is <= 0) and the units")
    return limit.distrust(estimate.doubt) if estimate.doubt else limit

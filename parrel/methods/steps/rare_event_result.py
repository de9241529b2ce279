"""From a rare-event estimate to a result."""

from dataclasses import replace

from parrel.methods.steps.convergence import judge_undefined, warn_if_all_fail
from parrel.problem.result import LimitResult
from parrel.reliability.estimate import Estimate


def estimated(estimate: Estimate, on_failure: str) -> LimitResult:
    limit = LimitResult(estimate.pf or None, pf_interval=estimate.interval(), covers=("sampling",))
    limit.details["cov"] = estimate.cov
    if estimate.history:
        limit.details["history"] = [{"calls": calls, "pf": pf} for calls, pf in estimate.history]
    warn_if_all_fail(limit)
    if estimate.undefined:
        defined = max(estimate.pf - estimate.undefined, 0.0)
        if on_failure != "fail":
            limit.pf_interval = replace(estimate, pf=defined).interval()[0], estimate.interval()[1]
        what = f"a probability of {estimate.undefined:.3g} has"
        judge_undefined(limit, what, defined, estimate.pf, estimate.cov, on_failure == "fail")
    return limit.distrust(estimate.warning) if estimate.warning else limit

"""Marginal laws from a variable's own mean and standard deviation."""

import math
from collections.abc import Callable

import numpy as np

from parrel.probability.marginals import Beta, Gamma, Gumbel, Lognormal, Marginal, Normal, Weibull


def lognormal(mean: float, std: float) -> Lognormal:
    variance = math.log1p((std / mean) ** 2)
    return Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))


def _gumbel(mean: float, signed_std: float) -> Gumbel:
    scale = signed_std * math.sqrt(6) / math.pi
    return Gumbel(mean - np.euler_gamma * scale, scale)


def _weibull(mean: float, std: float, far_end: float) -> Weibull:
    """Bisect on t = 1 / shape, between 0 and `far_end`; the cov grows with |t|."""
    target, near, far = math.log1p((std / mean) ** 2), 0.0, far_end
    for _ in range(100):
        t = (near + far) / 2
        if math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) < target:
            near = t
        else:
            far = t
    return Weibull(1 / t, mean / math.gamma(1 + t))


def beta(mean: float, std: float, lower: float, upper: float) -> Beta:
    if not lower < mean < upper:
        raise ValueError(f"the mean {mean:g} must lie between lower and upper")
    largest = math.sqrt((mean - lower) * (upper - mean))
    if std >= largest:
        raise ValueError(f"no beta law between these bounds has std {std:g}; it must be below {largest:.4g}")
    total, share = (largest / std) ** 2 - 1, (mean - lower) / (upper - lower)
    return Beta(lower, upper, total * share, total * (1 - share))


BY_MOMENTS: dict[str, Callable[[float, float], Marginal]] = {
    "normal": Normal,
    "lognormal": lognormal,
    "gumbel": _gumbel,
    "gumbel_min": lambda mean, std: _gumbel(mean, -std),
    "weibull": lambda mean, std: _weibull(mean, std, 50.0),
    "frechet": lambda mean, std: _weibull(mean, std, -0.5 + 1e-12),
    "gamma": lambda mean, std: Gamma((mean / std) ** 2, std**2 / mean),
    "exponential": lambda mean, std: Weibull(1.0, mean),
    "uniform": lambda mean, std: Beta(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std),
}
POSITIVE_LAWS = ("lognormal", "weibull", "frechet", "gamma", "exponential")

"""A variable's table -> its marginal law."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator

from parrel.errors import suggest
from parrel.probability import by_moments
from parrel.probability.inputs import Variable
from parrel.probability.marginals import Beta, Lognormal, Marginal, ScipyLaw, Triangular
from parrel.probability.truncated import Truncated
from parrel.study.table import Schema, Table
from parrel.study.values import Fraction, Number, Positive, pick, to_number

DISTRIBUTIONS = (*by_moments.BY_MOMENTS, "beta", "triangular")
_ALIASES = {
    **dict.fromkeys(("gaussian", "gauss", "norm"), "normal"),
    **dict.fromkeys(("lognorm", "logn"), "lognormal"),
    **dict.fromkeys(("gumbel max", "extreme type I", "extreme type 1", "extreme value type I"), "gumbel"),
    **dict.fromkeys(("type I largest", "extreme I", "ev1"), "gumbel"),
    **dict.fromkeys(("type I smallest", "extreme type I min"), "gumbel_min"),
    **dict.fromkeys(("fréchet", "extreme type II", "extreme type 2", "type II largest"), "frechet"),
    **dict.fromkeys(("extreme type III", "extreme type 3", "type III smallest"), "weibull"),
    **{"exp": "exponential", "rectangular": "uniform", "triangle": "triangular"},
}


def _distribution(value: Any) -> str:
    if isinstance(value, str) and value.strip().lower().startswith("scipy."):
        return value.strip().lower().replace("scipy.stats.", "scipy.")
    return pick(value, DISTRIBUTIONS, _ALIASES, "distribution")


class LawKeys(Schema):
    aliases: ClassVar = {
        **dict.fromkeys(("sd", "sigma", "stddev", "std_dev", "standard_deviation"), "std"),
        **dict.fromkeys(("cv", "c.o.v.", "coefficient_of_variation"), "cov"),
        **dict.fromkeys(("comment", "note", "notes"), "description"),
        **{"mu": "mean", "distribution": "dist", "min": "lower", "max": "upper", "units": "unit"},
        **{"lower_bound": "lower", "upper_bound": "upper"},
    }
    dist: Annotated[str, BeforeValidator(_distribution)]
    mean: Number | None = None
    std: Positive | None = None
    cov: Fraction | None = None
    lower: Number | None = None
    upper: Number | None = None
    mode: Number | None = None
    log_mean: Number | None = None
    log_std: Positive | None = None
    characteristic: Number | None = None
    unit: str = ""
    description: str = ""


_LABELS = {"dist", "unit", "description", "characteristic"}


def read_variable(name: str, table: Table, warnings: list[str]) -> Variable:
    dist = str(table.data.get("dist", "")).strip().lower()
    own = [key for key in table.data if key not in {*_LABELS, "lower", "upper"}] if "scipy." in dist else []
    keys = table.without(*own).parse(LawKeys)
    if keys.dist == "lognormal" and {"mu", "sigma"} & {key.lower() for key in table.data}:
        raise table.error(
            "'mu' and 'sigma' are ambiguous on a lognormal; write 'mean' and 'std' for the variable's "
            "own moments, or 'log_mean' and 'log_std' for those of its logarithm"
        )
    try:
        if keys.lower is not None and keys.upper is not None and keys.lower >= keys.upper:
            raise ValueError("'lower' must be below 'upper'")
        if keys.dist.startswith("scipy."):
            law = _truncate(_scipy_law(keys.dist, {key: table.convert(key, to_number) for key in own}), keys)
        else:
            law = _named_law(keys)
    except ValueError as error:
        raise table.error(str(error)) from None
    except ArithmeticError:
        raise table.error("these numbers are too large or too small for this distribution") from None
    if isinstance(law, Truncated) and law.far_table is not None:
        warnings.append(
            f"{table.where()}: next to none of this law lies between 'lower' and 'upper', so the variable is a remote "
            "tail of it; check their units"
        )
    if keys.cov is not None and keys.cov > 2:
        warnings.append(f'{table.where("cov")}: {keys.cov:g} means {keys.cov:.0%}; for percent write "{keys.cov:g}%"')
    return Variable(name, keys.dist, law, keys.unit, keys.description, keys.characteristic)


def _expect(keys: LawKeys, needed: str, optional: str = "") -> list[float]:
    """The values of the needed keys, once it is clear that no other key would be ignored."""
    takes = f"this {keys.dist} law takes {', '.join(needed.split()).replace('std', 'std (or cov)', 1)}"
    if "log_std" in needed:
        takes = "a lognormal law takes either mean and std (or cov), or log_mean and log_std"
    values = keys.model_dump(exclude_none=True, exclude=_LABELS)
    if "cov" in values and "std" in needed.split() and "mean" in values:
        if "std" in values:
            raise ValueError("both 'std' and 'cov' are given; keep one")
        if values["mean"] == 0:
            raise ValueError("'cov' has no meaning for a mean of 0; give 'std'")
        values["std"] = values.pop("cov") * abs(values["mean"])
    for key in needed.split():
        if key not in values:
            raise ValueError(f"the key '{key}' is missing; {takes}")
    for key in values:
        if key not in f"{needed} {optional}".split():
            raise ValueError(f"remove '{key}'; {takes}")
    return [values[key] for key in needed.split()]


def _named_law(keys: LawKeys) -> Marginal:
    if keys.dist == "triangular":
        lower, mode, upper = _expect(keys, "lower mode upper")
        if not lower <= mode <= upper:
            raise ValueError("'mode' must lie between 'lower' and 'upper'")
        return Triangular(lower, mode, upper)
    if keys.dist == "beta":
        return by_moments.beta(*_expect(keys, "mean std lower upper"))
    if keys.dist == "uniform" and (keys.mean is None or keys.lower is not None or keys.upper is not None):
        return Beta(*_expect(keys, "lower upper"))
    if keys.dist == "lognormal" and (keys.log_mean is not None or keys.log_std is not None):
        return _truncate(Lognormal(*_expect(keys, "log_mean log_std", "lower upper")), keys)
    if keys.dist == "exponential" and keys.cov in (None, 1) and keys.std in (None, keys.mean):
        mean = std = _expect(keys, "mean", "std cov lower upper")[0]
    elif keys.dist == "exponential":
        raise ValueError("an exponential law's std equals its mean; give 'mean' alone")
    else:
        mean, std = _expect(keys, "mean std", "lower upper")
    if keys.dist in by_moments.POSITIVE_LAWS and mean <= 0:
        raise ValueError(f"a {keys.dist} variable is positive, so its mean must be; negate it where it is used")
    return _truncate(by_moments.BY_MOMENTS[keys.dist](mean, std), keys)


def _truncate(law: Marginal, keys: LawKeys) -> Marginal:
    if keys.lower is None and keys.upper is None:
        return law
    truncated = Truncated(
        law, -math.inf if keys.lower is None else keys.lower, math.inf if keys.upper is None else keys.upper
    )
    if truncated.far_table is not None and not len(truncated.far_table[0]):
        raise ValueError("the law has no probability between 'lower' and 'upper'; check their units")
    return truncated


def _scipy_law(dist: str, parameters: dict[str, float]) -> ScipyLaw:
    from scipy import stats

    name = dist.removeprefix("scipy.")
    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if name not in families:
        raise ValueError(f"'{name}' is not a continuous law of scipy.stats; {suggest(name, families)}")
    shapes = (families[name].shapes or "").replace(",", " ").split()
    takes = f"{dist} takes {', '.join([*shapes, 'loc', 'scale'])}"
    for key in parameters:
        if key not in (*shapes, "loc", "scale"):
            raise ValueError(f"unknown key '{key}'; {takes}")
    for key in shapes:
        if key not in parameters:
            raise ValueError(f"the key '{key}' is missing; {takes}")
    law = ScipyLaw(name, tuple(parameters.items()))
    with np.errstate(all="ignore"):
        if not np.isfinite(law.frozen.median()):
            raise ValueError(f"these parameters are outside the range of {dist}; see its scipy.stats page")
    return law

"""The key `reduce`, which every solver's responses spell alike."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from parrel.study.values import pick, to_fraction

LARGEST = {"maxabs": "absmax", "maximum": "max", "minimum": "min"}


def _to_reduce(value: Any) -> str:
    if isinstance(value, str) and value.strip().endswith("%"):
        if not 0 <= (share := to_fraction(value)) <= 1:
            raise ValueError(f"a percentile lies between 0% and 100%, not at {value}")
        return f"{100 * share:.12g}%"
    try:
        return pick(value, ("max", "min", "absmax", "sum", "mean"), {"total": "sum", **LARGEST})
    except ValueError as error:
        raise ValueError(f'{error} (a percentile is written "95%")') from None


Reduce = Annotated[str, BeforeValidator(_to_reduce)]


def over_places(reduce: str | None) -> str | float:
    """As a Reduction takes it."""
    return float(reduce[:-1]) if reduce and reduce.endswith("%") else reduce or "max"

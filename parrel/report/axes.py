"""A chart axis: its range, round tick values, and their labels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _label(value: float, digits: int) -> str:
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent and abs(value) >= 1e5:
        mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
        mantissa = mantissa.rstrip("0").rstrip(".")
    if exponent and 0 <= int(exponent) < 5:
        mantissa, exponent = f"{value:.0f}", ""
    power = f"10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else ""
    return (power if power and mantissa == "1" else f"{mantissa}·{power}" if power else mantissa).replace("-", "−")


@dataclass(frozen=True)
class Axis:
    low: float  # logarithms, on a log axis
    high: float
    log: bool = False

    @classmethod
    def around(cls, values: Iterable[float], log: bool, from_zero: bool = False) -> "Axis":
        placed = (
            [min(max(math.log10(v), -270), 270) for v in values if v > 0]
            if log
            else [min(max(v, -1e300), 1e300) for v in values]
        )
        low, high = min(placed, default=0.0), max(placed, default=1.0)
        margin = 0.05 * (high - low) if high - low > 1e-11 * abs(high) else 0.05 * abs(high) or 1.0
        return cls(0.0 if from_zero else low - margin, high + margin, log)

    def share(self, value: float) -> float:
        """0 at the low end and 1 at the high."""
        placed = math.log10(max(value, 1e-300)) if self.log else value
        return min(max((placed - self.low) / (self.high - self.low), 0.0), 1.0)

    def ticks(self, whole: bool = False) -> list[tuple[float, str]]:
        span = self.high - self.low
        if self.log and span > 0.7:
            steps = (1, 2, 5) if span < 2 else (1,)
            powers = range(math.floor(self.low), math.ceil(self.high) + 1, math.ceil(span / 8))
            return [
                (step * 10.0**power, (f"{step}·" if step > 1 else "") + f"10{str(power).translate(_SUPERSCRIPTS)}")
                for power in powers
                for step in steps
                if self.low <= power + math.log10(step) <= self.high
            ]
        low, high = (10**self.low, 10**self.high) if self.log else (self.low, self.high)
        unit = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = max(next(unit * factor for factor in (1, 2, 5, 10) if (high - low) / (unit * factor) <= 5.5), whole)
        digits = max(2, math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 2)
        return [
            (index * step, _label(index * step, digits))
            for index in range(math.ceil(low / step), math.floor(high / step) + 1)
        ]

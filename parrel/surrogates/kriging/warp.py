"""A monotone change of a response's scale, under which it may be much smoother."""

from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array


@dataclass(frozen=True)
class Warp:
    """t = (y - centre) / scale, or its asinh: that is a logarithm for values many scales from the centre."""

    centre: float
    scale: float
    bent: bool = False

    def forward(self, y: Array) -> Array:
        scaled = (y - self.centre) / self.scale
        return np.arcsinh(scaled) if self.bent else scaled

    def back(self, t: Array) -> Array:
        return self.centre + self.scale * (np.sinh(np.clip(t, -60, 60)) if self.bent else t)

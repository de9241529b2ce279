"""Models that show their equations, as the stochastic finite element methods need."""

from abc import abstractmethod
from dataclasses import dataclass

from parrel.fe.system import LinearSystem
from parrel.solvers.model import ArrayModel


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearModel(ArrayModel):
    @abstractmethod
    def system(self, whole: bool = False) -> LinearSystem:
        """Its outputs are the responses and, if `whole`, every reaction and member force it knows."""

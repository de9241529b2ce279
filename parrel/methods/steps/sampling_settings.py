"""The key that chooses how a direct Monte Carlo draws its points."""

from typing import Annotated

from parrel.problem.setup import Setup
from parrel.sampling.draws import DESIGNS, SOBOL_SAMPLES
from parrel.study.values import one_of

Design = Annotated[str, one_of(*DESIGNS, latin="lhs", latin_hypercube="lhs")]


def check_design_size(setup: Setup, design: str, samples: int) -> None:
    if design == "sobol" and samples > SOBOL_SAMPLES:
        raise setup.table.error('a Sobol design has at most 2^32 points; use design = "random"', "samples")

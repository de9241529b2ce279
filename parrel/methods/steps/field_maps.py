"""Where the structure fails: each place's mean, standard deviation and Pf, from a learnt field."""

from collections.abc import Mapping

import numpy as np

from parrel.arrays import Array
from parrel.mesh.field_map import FieldMap
from parrel.problem.problem import Problem
from parrel.problem.result import Result
from parrel.reliability.estimate import fails, resample
from parrel.reliability.rare_event import draw_population, failure_density
from parrel.sampling.output_function import LimitMargin, embed
from parrel.surrogates.field.learnt import LearntField
from parrel.surrogates.field.modes import in_blocks

_MOMENT_SAMPLES = 512  # Sobol points; they give a place's standard deviation to about 1%
_POPULATION = 65_536
# The failing samples that every place is tried on. The least gives a spot with a tenth of Pf to 7%.
_SAMPLES, _MOST_VALUES = (2_000, 20_000), 10**8
_BISECTIONS = 30
_BLOCK = 32  # samples whose fields are held at once
_ROUGH = 0.1  # of the response's scatter: an error that moves a place's Pf by about a third
_PURPOSE = 1_000_033


def _moments(problem: Problem, field: LearntField) -> tuple[Array, Array]:
    u = problem.random.draws("sobol").points(0, _MOMENT_SAMPLES)
    centre = field.at_places(u[:1] * 0)[0]
    sums = np.zeros((2, len(centre)))
    for start in range(0, len(u), _BLOCK):
        values = field.at_places(u[start : start + _BLOCK]) - centre
        sums += values.sum(axis=0), np.sum(values**2, axis=0)
    mean, square = sums / len(u)
    return centre + mean, np.sqrt(np.maximum(square - mean**2, 0))


def _place_pf(problem: Problem, result: Result, field: LearntField, response: int, column: int) -> Array | None:
    """None unless the limit state fails by this response's passing a level, toward the side that is reduced to."""
    assert result.surrogate is not None
    axes, outputs, random = problem.setup.used_axes, problem.outputs, problem.random.generator(_PURPOSE, column)
    margin = LimitMargin(problem.sampler.output_function(result.surrogate), column, axes)
    population = draw_population(failure_density(margin, len(axes), random)[0], _POPULATION, random)
    failing = fails(margin(population.u))
    # A place can pass a percentile's limit while the structure does not.
    masses = population.weights * (
        failing
        if field.measure.kind
        else np.minimum(1, np.median(population.weights[failing]) * 20 / population.weights)
    )
    if not failing.any():
        return None
    places = (
        np.unique(field.rows % len(field.mesh.numbers)) if field.measure.kind else np.arange(len(field.mesh.numbers))
    )
    count = int(np.clip(_MOST_VALUES // (len(places) * field.measure.states), *_SAMPLES))
    drawn, repeats = np.unique(resample(masses, count, random), return_counts=True)
    shares = repeats * masses.sum() / count * population.weights[drawn] / masses[drawn]
    u = embed(population.u[drawn], axes, problem.dimension)
    x, responses = (
        problem.inputs.to_physical(u, problem.inputs.columns(outputs.scope.variables)),
        result.surrogate.predict(u),
    )
    span = np.abs(responses[:, response]).max() + np.ptp(responses[:, response])

    def fails_at(level: Array) -> Array:
        return fails(
            outputs.margins(
                outputs.evaluate(x, np.where(np.arange(responses.shape[1]) == response, level[:, None], responses))
            )[:, column]
        )

    # Each sample has a level of its own, since the limit may be random too. Formulas such as a ratio of strength to
    # stress change their sense at zero, so the search for a safe level goes no further than that at first.
    own = responses[:, response]
    for sense in (field.measure.sense,) if field.measure.kind else (1, -1):
        safe = np.where(fails_at(1e-9 * own), own - 2 * sense * span, 1e-9 * own)
        unsafe = np.where(fails_at(own), own, own + 2 * sense * span)
        is_crossed = ~fails_at(safe) & fails_at(unsafe) & (sense * (unsafe - safe) > 0)
        if is_crossed.any():
            break
    else:
        return None
    for _ in range(_BISECTIONS):
        is_past = fails_at(middle := (safe + unsafe) / 2)
        safe, unsafe = np.where(is_past, safe, middle), np.where(is_past, middle, unsafe)
    rows = (len(field.mesh.numbers) * np.arange(field.measure.states)[:, None] + places).ravel()
    modes, weights, pf = field.modes[rows], field.surrogate.weights.predict(u), np.zeros(len(field.mesh.numbers))
    for block in np.array_split(np.flatnonzero(is_crossed), 1 + len(u) * len(rows) // 10**6):
        values = in_blocks(modes, weights[block], field.measure.at_places)
        pf[places] += shares[block] @ (sense * values >= sense * unsafe[block, None])
    # The limit state's own Pf is known more exactly than this sample knows it.
    stated = list(result.limit_states.values())[column].pf or 0.0
    return np.minimum(pf * stated / float(population.weights @ failing), 1.0)


def add_maps(problem: Problem, result: Result, fields: Mapping[int, LearntField], scatters: Array) -> None:
    """`fields` are by their responses' columns, and `scatters` (responses,) are the runs' standard deviations."""
    outputs = problem.outputs
    for response, field in fields.items():
        name, mesh = outputs.responses[response], field.mesh
        mean, std = _moments(problem, field)
        found = FieldMap(place=mesh.place, numbers=mesh.numbers, positions=mesh.positions, mean=mean, std=std)
        for column, limit_name in enumerate(outputs.limit_states):
            limit = result.limit_states[limit_name]
            if not limit.pf or name not in outputs.sources(limit_name):
                continue
            if (pf := _place_pf(problem, result, field, response, column)) is not None:
                found.pf[limit_name] = pf
            if "design_point_u" in limit.details:
                u = np.array([list(limit.details["design_point_u"].values())])
                found.at_design_point[limit_name] = field.at_places(u)[0]
        result.maps[name] = found
        if found.pf and (error := np.nanmedian(np.abs(field.left_out)) / scatters[response]) > _ROUGH:
            result.warnings.append(
                f"a few modes hold the field of '{name}' only roughly (to {error:.0%} of its scatter), so its map "
                "shows where it fails, but not each place's Pf exactly"
            )

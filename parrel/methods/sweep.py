"""Pf along a design variable or a parameter, from one model: a fragility curve, or beta against a thickness."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from parrel.design.curve import CurveLearning
from parrel.design.quantile import Tail, quantile
from parrel.design.refinement import DesignLearner
from parrel.design.views import MarginAtDesign, counted, margins_of, space_of, true_responses
from parrel.errors import suggest
from parrel.learning.exploration import first_size
from parrel.methods.steps.at_design import (
    SAMPLING_SHARE,
    Targets,
    describe_design,
    describe_learning,
    learnt_limit,
    ranges_of,
    sampled_limit,
    targets_by_column,
)
from parrel.methods.steps.learning_settings import DEFAULT_CALLS, ActiveKriging, batch_size, samples_directly
from parrel.problem.problem import Problem
from parrel.problem.result import LimitResult, Method, Result
from parrel.problem.setup import Setup
from parrel.records import Crossing, CurvePoint
from parrel.reliability.margins import Margin
from parrel.study.design import DesignVariable
from parrel.study.study import Study
from parrel.study.table import Schema, Table
from parrel.study.values import Count, Number, to_number

_MOST_VALUES = 200
_CROSSING_SAMPLES = 65_536  # They give beta to 0.003.
_LEAST_BETA_ERROR = 0.006  # at 95%, from those samples


class SweepSettings(ActiveKriging):
    over: dict[str, Any]
    target_beta: Targets | None = None


class _Range(Schema):
    aliases: ClassVar = {"from": "start", "to": "end"}
    start: Number
    end: Number
    points: Count = 10


def _values(table: Table, settings: SweepSettings) -> list[float]:
    """Rising, and each once."""
    over = table.nested(settings.over, "over")
    if len(over.data) != 1:
        raise over.error(
            "name one design variable or parameter, as in { t = [8, 10, 12] }; each more needs a sweep of its own"
        )
    ((name, given),) = over.data.items()
    if isinstance(given, Mapping):
        if not {"from", "to"} <= given.keys():
            raise over.error("needs 'from' and 'to', and takes 'points'", name)
        keys = over.table(name).parse(_Range)
        values = [
            float(f"{value:.12g}") for value in np.linspace(keys.start, keys.end, min(keys.points, _MOST_VALUES + 1))
        ]
    elif isinstance(given, list | tuple):
        values = over.convert(name, lambda items: list(map(to_number, items)))
    else:
        raise over.error("expected a list such as [8, 10, 12], or { from = 8, to = 14, points = 4 }", name)
    if not 2 <= len(set(values)) <= _MOST_VALUES:
        raise over.error(f"give from 2 to {_MOST_VALUES} different values", name)
    return sorted(set(values))


def _varies(study: Study, table: Table, settings: SweepSettings) -> tuple[DesignVariable, ...]:
    values, (name,), design = _values(table, settings), settings.over, study.design
    if name in study.scope.names and name not in design.constants:
        raise table.error(
            f"'{name}' is random; to sweep a mean, put a number in [parameters], write its name as the mean of the "
            "law, and sweep that",
            "over",
        )
    if name not in design.constants:
        raise table.error(f"'{name}' is no design variable or parameter; {suggest(name, design.constants)}", "over")
    own = design.variables.get(name)
    # A model may count with a whole number, or know only the sizes in stock, and is then run at no other.
    is_whole = isinstance(study.scope.parameters[name], int) and all(value.is_integer() for value in values)
    sizes = tuple(values) if (own and own.values) or (is_whole and len(values) > 3) else ()
    return (DesignVariable(name, values[0], values[-1], design.evaluate({})[name], sizes, own.unit if own else ""),)


def _check(setup: Setup, settings: SweepSettings) -> None:
    space = setup.space
    assert space is not None
    targets_by_column(setup, settings.target_beta)
    if space.names[0] not in {*space.used, *space.design.behind(space.used)}:
        raise setup.table.error(
            f"nothing uses '{space.names[0]}', so Pf cannot change with it; is a term missing?", "over"
        )
    if not len(space.axes):
        raise setup.table.error("no limit state depends on a random variable, so there is no Pf to follow")
    for value in _values(setup.table, settings):
        space.at(np.array([value]))


def _crossings(problem: Problem, margin: Margin, curve: list[CurvePoint], target: float) -> Iterator[Crossing]:
    """Between each two values on different sides of the target, where its quantile of g passes zero."""
    from scipy.optimize import brentq

    space, random = space_of(problem), problem.random.generator(0, 1)

    def margin_at(value: float) -> Margin:
        return MarginAtDesign(margin, problem.setup.used_axes, space.at(np.array([value])))

    def root(tail: Tail, beta: float, ends: tuple[float, float]) -> float:
        def level(value: float) -> float:
            return quantile(margin_at(value)(tail.population.u), tail.population.weights, beta).value

        levels = [level(end) for end in ends]
        if levels[0] * levels[1] >= 0:
            return ends[int(np.argmin(np.abs(levels)))]
        return float(brentq(level, *ends, xtol=1e-5 * (ends[1] - ends[0])))

    for index, (left, right) in enumerate(pairwise(curve)):
        is_safe = [(point["pf"] or 0) <= ndtr(-target) for point in (left, right)]
        if is_safe[0] != is_safe[1]:
            ends = left["value"], right["value"]
            tail = Tail.find(margin_at(sum(ends) / 2), len(space.axes), target, _CROSSING_SAMPLES // 16, random)
            tail = tail.followed(margin_at(root(tail, target, ends)), _CROSSING_SAMPLES, random)
            # The neighbours' intervals say how far beta may be off between them.
            spans = [np.ptp(ndtri(one["pf_interval"])) / 2 for one in (left, right) if one["pf_interval"]]
            error = max([_LEAST_BETA_ERROR, *(span for span in spans if np.isfinite(span))])
            wider = (
                (ends[0] if not index else curve[index - 1]["value"]),
                curve[min(index + 2, len(curve) - 1)]["value"],
            )
            value = root(tail, target, ends)
            bounds = [value, *(root(tail, target + step, wider) for step in (-error, error))]
            side = "above" if is_safe[1] else "below"
            yield {"target_beta": target, "value": value, "interval": (min(bounds), max(bounds)), "safe_side": side}


def run(problem: Problem, settings: SweepSettings) -> Result:
    space, values, names = space_of(problem), _values(problem.setup.table, settings), problem.outputs.limit_names
    shown = min(values, key=lambda value: abs(value - space.variables[0].value))
    limits: dict[tuple[float, int], LimitResult]
    if samples_directly(problem.setup, settings):
        responses, cov = true_responses(problem), SAMPLING_SHARE * settings.target_error
        true = margins_of(problem, responses)
        limits = {
            (value, one.column): sampled_limit(problem, MarginAtDesign(one, one.axes, space.at(np.array([value]))), cov)
            for value in values
            for one in true
        }
        result = Result({name: limits[shown, column] for column, name in enumerate(names)})
        describe_design(problem, result, responses, np.array([shown]), is_smooth=True)
        margins, sentence = counted(problem, true), "The model is cheap, so it was sampled directly."
    else:
        learner = DesignLearner(problem, settings.max_calls or DEFAULT_CALLS, batch_size(problem, settings))
        may_ease = "target_error" not in settings.model_fields_set
        learning = CurveLearning(learner, values, settings.target_error, may_ease, settings.verify)
        learning.run()
        limits = {
            station: learnt_limit(
                problem, state, learning.allowed_error(state), learning.checks.get(station), learning.done
            )
            for station, state in learning.states.items()
        }
        result = Result({name: limits[shown, column] for column, name in enumerate(names)})
        margins = learner.limit_states()
        sentence = describe_learning(learning.refinement, result, np.array([shown]), learning.done)
    swept = space.names[0]
    curves: dict[str, list[CurvePoint]] = {name: [] for name in names}
    is_finished = result.converged
    for (value, column), limit in sorted(limits.items()):
        is_sound = limit.converged and is_finished
        curves[names[column]].append(
            {
                "value": value,
                "pf": limit.pf,
                "beta": limit.beta,
                "pf_interval": limit.pf_interval,
                "converged": is_sound,
            }
        )
        if not limit.converged and value != shown:
            result.converged = False
            result.warnings.append(f"{names[column]} at {swept} = {value:g}: {limit.warnings[-1]}")
    crossings = {}
    for column, target in targets_by_column(problem.setup, settings.target_beta).items():
        crossings[names[column]] = list(_crossings(problem, margins[column], curves[names[column]], target))
        result.limit_states[names[column]].details["target_beta"] = target
    result.details |= {"curve": curves, "crossings": crossings, "at": {swept: shown}, "ranges": ranges_of(problem)}
    result.summary = f"Pf at {len(values)} values of {swept}, from {values[0]:g} to {values[-1]:g}. {sentence}"
    return result


def _cost(setup: Setup, settings: SweepSettings) -> tuple[int, int]:
    if samples_directly(setup, settings):
        return (10**6, 10**8) if setup.allows_unstored_calls else (1, 1)
    most = settings.max_calls or DEFAULT_CALLS
    return min(first_size(len(setup.axes)) + 25, most), most


METHOD = Method(SweepSettings, run, _cost, _check, _varies)

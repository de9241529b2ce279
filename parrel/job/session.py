"""One `parrel run`: study -> method -> store -> farm -> solver, and back to the results."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from parrel.errors import ParrelError
from parrel.farm.launch import is_launched
from parrel.farm.pool import Pool
from parrel.job.document import analysis_entry, build_document
from parrel.job.log_file import log, logging_to
from parrel.job.memory import StoredMemory
from parrel.job.plan import Analysis, Plan, make_plan
from parrel.job.runs import StoredRuns
from parrel.methods.problem import Problem
from parrel.methods.result import LimitResult, NoAnswer, Result
from parrel.progress import Progress
from parrel.reduce.compute import Compute
from parrel.report.outputs import write_outputs
from parrel.stopping import Stop
from parrel.store import files
from parrel.store.contents import OUTDATED
from parrel.store.live import LiveStatus
from parrel.store.store import DiskTrouble, Store
from parrel.study.study import Study
from parrel.surrogates.saved import save_simulator


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    workers: int | None = None
    only: Sequence[str] = ()
    retry_failed: bool = False
    scheduler: str | None = None


Ending = tuple[dict[str, Any], Path]  # the results, and the output folder


def run_job(load: Callable[[], Study], options: Options, stop: Stop, progress: Progress) -> Ending:
    """On every rank of an MPI job this returns, or raises, the same. Only rank 0 reads the study."""
    with threadpool_limits(1):
        if not is_launched():
            pool = Pool(stop, options.workers)
            try:
                return _run_study(load(), options, pool, progress)
            finally:
                pool.close()
        from parrel.farm.mpi_pool import MpiPool
        from parrel.farm.mpi_worker import serve
        from parrel.farm.world import World

        world = World()
        if world.rank:
            ending: Ending | ParrelError = serve(world, stop)
            if isinstance(ending, ParrelError):
                raise ending
            return ending
        ranks = MpiPool(world, stop)
        ending = ParrelError("rank 0 failed")
        try:
            ending = _run_study(load(), options, ranks, progress)
            return ending
        except ParrelError as error:
            ending = error
            raise
        finally:
            ranks.dismiss(ending)


def _run_study(study: Study, options: Options, pool: Pool, progress: Progress) -> Ending:
    plan, out = make_plan(study), options.out or study.default_out
    chosen = plan.select(options.only)
    compute = pool.plan(getattr(plan.model, "cores", 1))
    with ExitStack() as stack:
        if options.scheduler:
            from parrel.reduce.cluster import connect

            client = stack.enter_context(connect(options.scheduler))
            compute = Compute(compute.threads, lambda: client, pool.stop)
        store = stack.enter_context(Store(out))
        stack.enter_context(logging_to(out / files.LOG, progress))
        stack.enter_context(LiveStatus(out, progress))
        # Solvers must be gone before the lock is.
        stack.callback(pool.close)
        log.info("%s on %s", study.path, pool.description)
        runs = StoredRuns(plan, store, pool, progress, options.retry_failed)
        for notice in (*store.notices, *runs.notices):
            log.warning(notice)
            progress.tell(notice)
        entries = _still_valid(plan, store, options.retry_failed)
        for analysis in chosen:
            entries[analysis.name] = _analyse(plan, analysis, runs, store, compute, progress)
        ordered = {analysis.name: entries[analysis.name] for analysis in plan.analyses if analysis.name in entries}
        warnings = [*study.warnings, *(f"the solver warns: {text}" for text in runs.solver_warnings)]
        execution = {"workers": pool.description, "dask": compute.scheduler}
        document = build_document(plan, runs, ordered, warnings, execution)
        saved = [name for name, entry in ordered.items() if entry["surrogate"]]
        store.write("results", value=document, surrogates=saved)
        try:
            write_outputs(document, out)
        except OSError as error:
            raise DiskTrouble(out, error) from None
    return document, out


def _still_valid(plan: Plan, store: Store, retry_failed: bool) -> dict[str, Any]:
    """Earlier results that this study would give again. Files that show any others are removed."""
    earlier = store.contents.results["analyses"] if store.contents.results else {}
    keys = {analysis.name: plan.key(analysis, budgets=True) for analysis in plan.analyses}
    valid = {name: entry for name, entry in earlier.items() if entry["key"] == keys.get(name) and not retry_failed}
    if valid.keys() != earlier.keys():
        for name in (files.RESULTS, files.REPORT):
            (store.out / name).unlink(missing_ok=True)
        # The closing "results" record replaces this; until then a stopped study shows none as current.
        store.write("note", key=OUTDATED, value=True)
    return valid


def _analyse(
    plan: Plan, analysis: Analysis, runs: StoredRuns, store: Store, compute: Compute, progress: Progress
) -> dict[str, Any]:
    started = time.monotonic()
    progress.analysis = analysis.name
    progress.begin("runs", None)
    problem = Problem(analysis.setup, runs, StoredMemory(store, plan.key(analysis)), compute, progress)
    try:
        result = analysis.method.run(problem, analysis.settings)
    except NoAnswer as reason:
        result = Result({name: LimitResult() for name in plan.outputs.limit_names}, converged=False)
        result.warnings = [str(reason), *([problem.lost_summary()] if problem.lost else [])]
    if result.surrogate is not None:
        description, arrays = save_simulator(problem.simulator(result.surrogate))
        store.write("surrogate", arrays, analysis=analysis.name, value=description)
    log.info("%s: %d model calls, %.1f s", analysis.name, problem.calls, time.monotonic() - started)
    entry = analysis_entry(analysis, result, problem.calls, problem.rounds, plan.key(analysis, budgets=True))
    return entry | {"surrogate": result.surrogate is not None}

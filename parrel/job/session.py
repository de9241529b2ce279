"""One `parrel run` on any rank. Only rank 0 loads the methods, the store and the reports."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from parrel.errors import NOT_TRUSTWORTHY, ParrelError
from parrel.farm.launch import is_launched
from parrel.farm.pool import Pool
from parrel.job.options import Ending, Options
from parrel.progress import Progress
from parrel.stopping import Stop

if TYPE_CHECKING:
    from parrel.study.study import Study


def run_job(load: Callable[[], "Study"], options: Options, stop: Stop, progress: Progress) -> Ending:
    """On every rank of an MPI job this returns, or raises, the same. Only rank 0 reads the study."""
    with threadpool_limits(1):
        if not is_launched():
            pool = Pool(stop, options.workers)
            try:
                return _lead(load, options, pool, progress)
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
        if options.workers:
            progress.tell(f"--workers has no effect under MPI, where each of the {world.size} ranks is a worker")
        ending = ParrelError("rank 0 failed")
        try:
            ending = _lead(load, options, ranks, progress)
            return ending
        except ParrelError as error:
            ending = error
            raise
        finally:
            ranks.dismiss(ending, _exit_status(ending))


def _exit_status(ending: Ending | ParrelError) -> int:
    if isinstance(ending, ParrelError):
        return ending.exit_code
    return 0 if all(analysis["converged"] for analysis in ending[0]["analyses"].values()) else NOT_TRUSTWORTHY


def _lead(load: Callable[[], "Study"], options: Options, pool: Pool, progress: Progress) -> Ending:
    from parrel.job.analyses import run_study

    # Again, for the libraries that this import has loaded.
    with threadpool_limits(1):
        return run_study(load(), options, pool, progress)

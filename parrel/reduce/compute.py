"""Where dask tasks run: on local threads, or on a distributed cluster."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from typing import Any, TypeVar

from parrel.stopping import Stop

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Part = TypeVar("Part")
_FAN_IN = 4


class Compute:
    """`connect` gives a distributed client when one is first needed; without it, threads are used."""

    def __init__(self, threads: int = 1, connect: Callable[[], Any] | None = None, stop: Stop | None = None) -> None:
        self.threads = threads
        self.stop = stop or Stop()
        self._connect = connect

    @property
    def local(self) -> "Compute":
        """For tasks too small to be worth sending anywhere."""
        return Compute(self.threads, None, self.stop)

    @property
    def scheduler(self) -> str:
        return "distributed" if self._connect else "threads"

    @cached_property
    def _client(self) -> Any:
        return self._connect() if self._connect else None

    @property
    def workers(self) -> int:
        return max(1, sum(self._client.nthreads().values())) if self._client else self.threads

    def map(self, task: Callable[[Shared, Item], Part], shared: Shared, items: Sequence[Item]) -> list[Part]:
        """[task(shared, item) for item in items]. `shared` travels to each worker once."""
        return self._run(self._tasks(task, shared, items))

    def reduce(
        self,
        task: Callable[[Shared, Item], Part],
        shared: Shared,
        items: Sequence[Item],
        merge: Callable[[Part, Part], Part],
    ) -> Part:
        """The tasks' results, merged in a tree whose shape depends on the number of items alone."""
        from dask import delayed

        level = self._tasks(task, shared, items)
        while len(level) > 1:
            groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
            level = [delayed(_merge_all, pure=False)(_Opaque(merge), *group) for group in groups]
        merged: Part = self._run(level)[0]
        return merged

    @staticmethod
    def _tasks(task: Callable[[Shared, Item], Part], shared: Shared, items: Sequence[Item]) -> list[Any]:
        from dask import delayed

        common = delayed(_Opaque((task, shared)), pure=False, traverse=False)
        return [delayed(_call, pure=False)(common, _Opaque(item)) for item in items]

    def _run(self, tasks: list[Any]) -> list[Any]:
        import dask

        self.stop.check()
        if self._client is None:
            return list(dask.compute(*tasks, scheduler="threads", num_workers=self.threads, optimize_graph=False))
        futures = self._client.compute(tasks, optimize_graph=False)
        for future in futures:
            while not future.done():
                if self.stop.requested:
                    self._client.cancel(futures)
                self.stop.check()
                with suppress(TimeoutError):
                    future.exception(timeout=0.25)
        return list(self._client.gather(futures))


class _Opaque:
    """Keeps dask from searching an argument for tasks and rebuilding it."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _call(common: _Opaque, item: _Opaque) -> Any:
    task, shared = common.content
    return task(shared, item.content)


def _merge_all(merge: _Opaque, *parts: Any) -> Any:
    return reduce(merge.content, parts)

"""Where dask tasks run: on local threads, or on a distributed cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, TypeVar
from uuid import uuid4

from parrel.stopping import Stop

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Part = TypeVar("Part")
Graph = dict[str, Any]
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

    @property
    def tasks_per_worker(self) -> int:
        """For a few seconds of work. More end closer together, but each costs a cluster milliseconds."""
        return 4 if self._connect else 64

    def map(self, task: Callable[[Shared, Item], Part], shared: Shared, items: Sequence[Item]) -> list[Part]:
        """[task(shared, item) for item in items]. `shared` travels to each worker once."""
        return self._submit(*_graph(task, self._share(shared), items))()

    def reduce(
        self,
        task: Callable[[Shared, Item], Part],
        shared: Shared,
        items: Sequence[Item],
        merge: Callable[[Part, Part], Part],
    ) -> Part:
        """The tasks' results, merged in a tree whose shape depends on the number of items alone."""
        return next(self.reduce_each(task, shared, [items], merge))

    def reduce_each(
        self,
        task: Callable[[Shared, Item], Part],
        shared: Shared,
        batches: Iterable[Sequence[Item]],
        merge: Callable[[Part, Part], Part],
    ) -> Iterator[Part]:
        """`reduce` of one batch after another. A cluster is kept a batch ahead, so no worker waits for the slowest."""
        common, under_way = self._share(shared), []
        for items in batches:
            under_way.append(self._submit(*_with_merges(*_graph(task, common, items), merge)))
            if len(under_way) > (1 if self._client else 0):
                yield under_way.pop(0)()[0]
        for results in under_way:
            yield results()[0]

    def _share(self, shared: Any) -> Any:
        if self._client is None:
            return _Shared(shared)
        # On every worker from the start, or the scheduler would pile the tasks on the one that has it.
        return self._client.scatter([_Shared(shared)], broadcast=True, hash=False)[0]

    def _submit(self, graph: Graph, keys: list[str]) -> Callable[[], list[Any]]:
        """Returns a function that waits for the results. Threads start only when it is called."""
        self.stop.check()
        if self._client is None:
            # Not dask.compute, which takes half a second to import `distributed`.
            from dask.threaded import get

            return lambda: list(get(graph, keys, num_workers=self.threads))
        # Without a timeout of zero, graphs that are sent within a minute have the same priority.
        return partial(self._gather, self._client.get(graph, keys, sync=False, fifo_timeout="0s"))

    def _gather(self, futures: list[Any]) -> list[Any]:
        for future in futures:
            while not future.done():
                if self.stop.requested:
                    self._client.cancel(futures)
                self.stop.check()
                with suppress(TimeoutError):
                    future.exception(timeout=0.25)
        return list(self._client.gather(futures))


def _graph(task: Callable[[Any, Item], Part], common: Any, items: Sequence[Item]) -> tuple[Graph, list[str]]:
    """One task per item, and their keys."""
    from dask.task_spec import Task

    keys = [f"part-{uuid4().hex}" for _ in items]
    return {key: Task(key, _call, task, common, item) for key, item in zip(keys, items, strict=True)}, keys


def _with_merges(graph: Graph, level: list[str], merge: Callable[[Part, Part], Part]) -> tuple[Graph, list[str]]:
    from dask.task_spec import Task, TaskRef

    while len(level) > 1:
        groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
        level = [f"merge-{uuid4().hex}" for _ in groups]
        for key, group in zip(level, groups, strict=True):
            graph[key] = Task(key, _merge_all, merge, *map(TaskRef, group))
    return graph, level


@dataclass(frozen=True, eq=False)
class _Shared:
    """Keeps dask from taking a tuple apart."""

    content: Any


def _call(task: Callable[[Any, Item], Part], shared: _Shared, item: Item) -> Part:
    return task(shared.content, item)


def _merge_all(merge: Callable[[Part, Part], Part], *parts: Part) -> Part:
    return reduce(merge, parts)

"""Progress on standard error: a bar on a terminal, a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from parrel.progress import Progress
from parrel.report.wording import duration, printable, rate_text, slow_run_text


def _details(progress: Progress) -> str:
    total = "" if progress.total is None else f"/{max(progress.total, progress.done):,}"
    parts = [f"{progress.done:,}{total} {progress.unit}"]
    parts += [f"{progress.failed:,} failed"] if progress.failed else []
    parts += [rate_text(progress.rate, progress.unit)] if progress.rate else []
    parts += [f"ETA {duration(progress.eta)}"] if progress.eta is not None else []
    parts += [slow_run_text(*slow) for slow in progress.slow_runs[:1]]
    return ", ".join([*parts, progress.estimate] if progress.estimate else parts)


class _Lines:
    """The pause doubles up to five minutes, so that a log of days stays short."""

    def __init__(self) -> None:
        self._pause, self._was_slow = 2.0, False
        self._due = time.monotonic() + self._pause

    def __call__(self, progress: Progress) -> None:
        is_news, self._was_slow = bool(progress.slow_runs) and not self._was_slow, bool(progress.slow_runs)
        if is_news or (time.monotonic() >= self._due and (progress.done or progress.running)):
            print(f"{printable(progress.analysis, keep='')}: {_details(progress)}", file=sys.stderr, flush=True)
            self._pause = min(2 * self._pause, 300.0)
            self._due = time.monotonic() + self._pause


@contextmanager
def shown_progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield Progress([_Lines()], lambda text: print(f"note: {printable(text)}", file=sys.stderr, flush=True))
        return
    from rich import progress as rich_progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    columns = (
        rich_progress.TextColumn("{task.description}", markup=False),
        rich_progress.BarColumn(24),
        rich_progress.TextColumn("{task.fields[details]}", markup=False),
    )
    with rich_progress.Progress(
        *columns, console=console, transient=True, refresh_per_second=5, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=None, details="")

        def show(progress: Progress) -> None:
            bar.tasks[0].total = progress.total
            bar.update(
                task,
                description=printable(progress.analysis, keep=""),
                completed=progress.done,
                details=_details(progress),
            )

        yield Progress([show], lambda text: console.print(f"note: {printable(text)}"))

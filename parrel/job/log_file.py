"""parrel.log in the output folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parrel.errors import ParrelError
from parrel.progress import Progress

log = logging.getLogger("parrel")


class _QuietFileHandler(logging.FileHandler):
    """A full disk is the store's to report."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        pass


class _Notices(logging.Handler):
    def __init__(self, progress: Progress) -> None:
        super().__init__(logging.WARNING)
        self._progress = progress

    def emit(self, record: logging.LogRecord) -> None:
        self._progress.tell(record.getMessage())


@contextmanager
def logging_to(path: Path, progress: Progress) -> Iterator[None]:
    handler = _QuietFileHandler(path, encoding="utf-8", errors="replace", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.addHandler(handler)
    # What a solver adapter has to say at once, such as waiting for a licence.
    solvers, notices = logging.getLogger("parrel.solvers"), _Notices(progress)
    solvers.addHandler(notices)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    except BaseException as error:
        log.error("ended: %s", error, exc_info=not isinstance(error, ParrelError))
        raise
    finally:
        solvers.removeHandler(notices)
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()

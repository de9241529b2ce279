"""parrel.log in the output folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parrel.errors import ParrelError
from parrel.progress import Progress
from parrel.store.lock import Lock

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
def logging_to(path: Path, progress: Progress, lock: Lock) -> Iterator[None]:
    handler = _QuietFileHandler(path, encoding="utf-8", errors="replace", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    handler.addFilter(lambda _record: lock.is_held)
    log.addHandler(handler)
    # These have things to say at once, such as that a licence is awaited or that a rank is broken.
    urgent, notices = [logging.getLogger(name) for name in ("parrel.solvers", "parrel.farm")], _Notices(progress)
    for logger in urgent:
        logger.addHandler(notices)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    except BaseException as error:
        log.error("ended: %s", error, exc_info=not isinstance(error, ParrelError))
        raise
    finally:
        for logger in urgent:
            logger.removeHandler(notices)
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()

"""What a job is told beside its study, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from parrel.records import Document


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    workers: int | None = None
    only: Sequence[str] = ()
    retry_failed: bool = False
    scheduler: str | None = None
    cores: int | None = None  # for each solver, in place of the study's


Ending = tuple[Document, Path]  # the results, and the output folder

"""One append-only file of fields, in the journal's checked records. Only their heads are read to open it."""

import json
import mmap
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from parrel.store.journal import FRAME, MARK, Record, decode


class Entry(NamedTuple):
    path: Path
    offset: int


def heads(path: Path) -> Iterator[tuple[dict[str, Any], Entry]]:
    """Of every record that seems whole; `read` checks it. A torn end and damaged stretches are passed over."""
    try:
        with path.open("rb") as file:
            size, start = path.stat().st_size, 0
            while 0 <= start <= size - FRAME.size:
                file.seek(start)
                mark, length, _ = FRAME.unpack(file.read(FRAME.size))
                end = start + FRAME.size + length
                head = _head(file.readline(length)) if mark == MARK and end <= size else None
                if head is not None:
                    yield head, Entry(path, start)
                    file.seek(end)
                    if end == size or file.read(len(MARK)) == MARK:
                        start = end
                        continue
                # The length may be what is damaged, so the next record is sought by its mark.
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                    start = content.find(MARK, start + 1)
    except OSError:
        return


def _head(line: bytes) -> dict[str, Any] | None:
    try:
        head, _ = json.loads(line)
    except (ValueError, TypeError):
        return None
    return head if isinstance(head, dict) else None


def read(entry: Entry) -> Record | None:
    """None if it is damaged or gone."""
    try:
        with entry.path.open("rb") as file:
            file.seek(entry.offset)
            frame = file.read(FRAME.size)
            if len(frame) < FRAME.size:
                return None
            mark, length, check = FRAME.unpack(frame)
            payload = file.read(min(length, entry.path.stat().st_size))
    except OSError:
        return None
    return decode(payload) if mark == MARK and payload and zlib.crc32(payload) == check else None

"""The room that fields may take on the disk, and whose fields give way when it is full."""

import re
import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

_NAME = re.compile(r"(\w+)-(learnt|sampled)-(\w+)-(\d+)\.bin")


class Owner(NamedTuple):
    model: str  # the key of the model, without its responses
    use: str  # "learnt" or "sampled"
    analysis: str


class Part(NamedTuple):
    """A file of fields. Files are only appended to, and removed whole."""

    owner: Owner
    number: int  # rises through the life of the folder


class Room:
    def __init__(self, folder: Path, limit: int) -> None:
        self.folder, self.limit = folder, limit
        self.sizes: dict[Part, int] = {}
        for path in folder.glob("*.bin"):
            if (match := _NAME.fullmatch(path.name)) and path.is_file():
                self.sizes[Part(Owner(match[1], match[2], match[3]), int(match[4]))] = path.stat().st_size
        self.removed = 0  # bytes of the present model's fields that gave way

    def path(self, part: Part) -> Path:
        return self.folder / f"{'-'.join(part.owner)}-{part.number:06}.bin"

    def parts_of(self, model: str) -> list[Part]:
        return sorted((part for part in self.sizes if part.owner.model == model), key=lambda part: part.number)

    def new_part(self, owner: Owner) -> Part:
        self.folder.mkdir(exist_ok=True)
        part = Part(owner, 1 + max((part.number for part in self.sizes), default=0))
        self.sizes[part] = 0
        return part

    def make(self, owner: Owner, size: int) -> bool:
        """Whether `size` more bytes fit, after removing what must give way. Nothing is removed in vain."""
        used = sum(self.sizes.values())
        # The runs and the solver's scratch files need the disk more, so half of what is free stays free.
        limit = min(self.limit, (shutil.disk_usage(self.folder.parent).free + used) // 2)
        staying = dict(self.sizes)
        while sum(staying.values()) + size > limit:
            victim = _victim(staying, owner, size)
            if victim is None:
                return False
            del staying[victim]
        for part in self.sizes.keys() - staying.keys():
            self.path(part).unlink(missing_ok=True)
            self.removed += self.sizes[part] * (part.owner.model == owner.model)
        self.sizes = staying
        return True


def _victim(sizes: dict[Part, int], owner: Owner, size: int) -> Part | None:
    """Earlier models go first, then samples for a learner's sake, and then whoever holds more than an even share."""
    if outdated := [part for part in sizes if part.owner.model != owner.model]:
        return min(outdated, key=lambda part: part.number)
    held: Counter[Owner] = Counter()
    for part, taken in sizes.items():
        held[part.owner] += taken
    samples = [part for part in sizes if part.owner.use == "sampled"] if owner.use == "learnt" else []
    richer = [
        part for part in sizes if part.owner.use == owner.use and held[part.owner] - sizes[part] >= held[owner] + size
    ]
    return max(samples or richer, key=lambda part: (held[part.owner], part.number), default=None)

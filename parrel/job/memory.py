"""One analysis's corner of the store."""

from collections.abc import MutableMapping
from typing import Any

from parrel.arrays import Array
from parrel.store.store import Notes, Store


class StoredMemory:
    def __init__(self, store: Store, key: str) -> None:
        self._store, self._key = store, key
        self.notes: MutableMapping[str, Any] = Notes(store, key)

    def recall(self, index: int) -> Array | None:
        batches = self._store.contents.proposals.get(self._key, [])
        return batches[index] if index < len(batches) else None

    def record(self, index: int, u: Array) -> None:
        self._store.write("proposal", {"u": u.copy()}, analysis=self._key, index=index)

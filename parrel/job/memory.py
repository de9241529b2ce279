"""One analysis's corner of the store."""

from collections.abc import MutableMapping
from typing import Any

from parrel.arrays import Array
from parrel.store.store import Notes, Store


class StoredMemory:
    def __init__(self, store: Store, key: str) -> None:
        self._store, self._key = store, key
        self.notes: MutableMapping[str, Any] = Notes(store, key)

    @property
    def unlabelled(self) -> list[Array]:
        return self._store.contents.proposals.get(self._key, [])

    def recall(self, purpose: str) -> Array | None:
        return self._store.contents.choices.get(self._key, {}).get(purpose)

    def record(self, purpose: str, u: Array) -> None:
        self._store.write("choice", {"u": u.copy()}, analysis=self._key, purpose=purpose)

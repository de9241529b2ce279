"""Which failed runs `--retry-failed` still has to try. One round lasts until the study finishes."""

from parrel.store.contents import RETRY_ROUND
from parrel.store.store import Store


def runs_to_retry(store: Store) -> set[int]:
    """Begin a round, or carry on with the one that a stop or a kill cut short."""
    contents = store.contents
    table = contents.models[contents.current]
    if contents.notes.get(RETRY_ROUND, {}).get("model") != contents.current:
        # A run that has been tried again has another finishing time.
        finished = table.times[:, 1]
        runs = [[row, float(finished[row])] for row in table.crashes]
        store.write("note", key=RETRY_ROUND, value={"model": contents.current, "runs": runs})
    return contents.untried()

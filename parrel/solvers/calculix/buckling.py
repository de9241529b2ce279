"""Guards against a buckling factor that is not the lowest.

ccx searches near a factor of 1 and skips those below about 0.5 without a word: a column at three times
its critical load reports its second mode, 1.2, and looks safe. Under a smaller load nothing is skipped.
"""

from parrel.solvers.calculix.deck import REAL_FORMAT, Deck, literal

# A skipped factor would lie twenty times below this one, which neighbouring modes do not.
TRUSTED_FACTOR = 10.0
LOAD_SCALES = (1e-2, 1e-4, 1e-6)
DOUBT = "ccx skips buckling factors below 1"
_LOADS = (b"*CLOAD", b"*DLOAD", b"*DSLOAD")


def has_scalable_loads(deck: Deck) -> bool:
    """Whether forces and pressures with a plain magnitude are all that loads the structure."""
    moves = any(
        "SUBMODEL" in card.options or any(len(line.fields) > 3 and literal(line.fields[3]) != 0 for line in card.data)
        for card in deck.find("BOUNDARY")
    )
    loads = deck.find("CLOAD", "DLOAD", "DSLOAD")
    is_indirect = any(card.options.keys() & {"USER", "SUBMODEL"} for card in loads)
    lacks_magnitude = any(len(line.fields) < 3 for card in loads for line in card.data)
    return not (moves or is_indirect or lacks_magnitude or deck.find("TEMPERATURE"))


def scale_loads(deck: bytes, step: int, scale: float) -> bytes:
    """A rendered deck with the loads of one step multiplied. A buckling step inherits none."""
    lines, current, is_load = [], 0, False
    for line in deck.split(b"\n"):
        fields = b"".join(line.split()).split(b",")
        if fields[0].startswith(b"*"):
            if not fields[0].startswith(b"**"):
                current += fields[0].upper() == b"*STEP"
                is_load = current == step and fields[0].upper() in _LOADS
        elif is_load and len(fields) > 2 and (value := literal(fields[2].decode(errors="replace"))):
            line = b",".join([*fields[:2], format(value * scale, REAL_FORMAT).encode(), *fields[3:]])
        lines.append(line)
    return b"\n".join(lines)

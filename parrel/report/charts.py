"""What a figure shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field

# Okabe and Ito's colours, which stay apart for colour-blind readers and in grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")


@dataclass(frozen=True)
class Series:
    label: str  # empty for one that the legend leaves out
    x: Sequence[float]
    y: Sequence[float]
    style: str = "line"  # "line", "dashed", "points", "marked" (a line with points) or "bars" (from x = 0)
    colour: int = 0
    thickness: float = 0.7  # of a bar, in rows


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    whole_x: bool = False  # x counts something
    # If given, y is a row number from 0, and these label the rows from the top down.
    rows: Sequence[str] = ()
    marks: Sequence[tuple[float, str]] = field(default_factory=tuple)  # labelled vertical lines


def colour_of(series: Series) -> str:
    return COLOURS[series.colour % len(COLOURS)]


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"

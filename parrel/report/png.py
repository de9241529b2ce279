"""Charts as PNG, through matplotlib."""

import warnings
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from parrel.report.charts import Chart, colour_of, shortened
from parrel.report.wording import printable

# matplotlib's own font has Greek but no Chinese; the first of these that is installed fills in.
_WIDE_FONTS = (
    "Noto Sans CJK",
    "Source Han Sans",
    "WenQuanYi",
    "Microsoft YaHei",
    "PingFang",
    "SimHei",
    "Droid Sans Fallback",
)
_FORMATS = {"line": "-", "dashed": "--", "points": "o", "marked": "o-"}


def _shown(text: str, width: int = 56) -> str:
    return shortened(printable(text, keep=""), width)


def save_png(chart: Chart, path: Path) -> bool:
    """Returns whether the installed fonts had every character."""
    installed = sorted({font.name for font in font_manager.fontManager.ttflist if font.name.startswith(_WIDE_FONTS)})
    style = {
        "font.family": ["DejaVu Sans", *installed[:1]],
        "font.size": 9,
        "text.parse_math": False,
        "text.usetex": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as caught:  # type: ignore[arg-type]
        warnings.simplefilter("always")
        figure = Figure(figsize=(5.6, 1.6 + 0.28 * len(chart.rows) if chart.rows else 3.8), layout="constrained")
        axes, legend = figure.subplots(), []
        for series in chart.series:
            if series.style == "bars":
                drawn: object = axes.barh(series.y, series.x, series.thickness, color=colour_of(series))
            else:
                (drawn,) = axes.plot(
                    series.x, series.y, _FORMATS[series.style], color=colour_of(series), markersize=3.5
                )
            legend += [(drawn, _shown(series.label, 40))] if series.label else []
        for value, label in chart.marks:
            legend.append((axes.axvline(value, color="black", linestyle=":", linewidth=1), label))
        axes.set(title=_shown(chart.title), xlabel=_shown(chart.x_label), ylabel=chart.y_label, axisbelow=True)
        for axis, scale, is_log in (
            (axes.xaxis, axes.set_xscale, chart.log_x),
            (axes.yaxis, axes.set_yscale, chart.log_y),
        ):
            if is_log:
                # The usual labels of a log axis are mathtext, which is off so that users' names stay text.
                scale("log")
                axis.set_major_formatter(LogFormatter())
                axis.set_minor_formatter(LogFormatter())
        if chart.whole_x:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if chart.rows:
            axes.set_yticks(range(len(chart.rows)), [_shown(row, 30) for row in chart.rows])
            axes.set_ylim(len(chart.rows) - 0.4, -0.6)
        axes.grid(color="#e3e7ec")
        if legend:
            axes.legend(*zip(*legend, strict=True), fontsize=8)
        figure.savefig(path, dpi=200)
    return not any("missing from" in str(warning.message) for warning in caught)

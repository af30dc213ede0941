"""Charts as pictures: SVG for the report, PNG for W&B and for print.

Importing this module imports matplotlib, so others import it only when they have to draw.
"""

import io
import textwrap
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from distcov.runs.charts import Heatmap, Lines

INK, FAINT, NEVER = "#24292f", "#e3e6ea", "#f3f4f6"
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
DASHES = ["-", "-.", ":"]
MARKERS = "o*s^D"
STYLE: Any = {
    "font.size": 10,
    "text.parse_math": False,  # labels are users' text, in which $ is a dollar
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#9aa1a9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "xtick.color": "#57606a",
    "ytick.color": "#57606a",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "distcov",
}


def png(chart: Lines | Heatmap) -> bytes:
    """The chart under its title."""
    return _render(chart, chart.title, format="png", dpi=150)


def svg(chart: Lines | Heatmap) -> str:
    """The chart as an `<svg>` element, without its title, which the page sets."""
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    document = _render(chart, "", format="svg", metadata=no_metadata).decode()
    return document[document.index("<svg") :]


def _render(chart: Lines | Heatmap, title: str, **options: Any) -> bytes:
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", UserWarning
        )  # a glyph that the font lacks, a cramped layout
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        figure = Figure(figsize=(5.4, 3.8), layout="constrained")
        axes = figure.add_subplot()
        if title:
            axes.set_title(_wrap(title), loc="left")
        if isinstance(chart, Lines):
            _draw_lines(figure, axes, chart)
        else:
            _draw_heatmap(figure, axes, chart)
        picture = io.BytesIO()
        figure.savefig(picture, **options)
    return picture.getvalue()


def _draw_lines(figure: Figure, axes: Axes, chart: Lines) -> None:
    handles = []
    for index, series in enumerate(chart.series):
        turn, place = divmod(index, len(COLOURS))
        colour = COLOURS[place]
        dashes = {"line": DASHES[turn % len(DASHES)], "dashed": "--", "points": ""}[series.style]
        marker = "o" if series.style == "points" or len(series.x) == 1 else ""
        handles += axes.plot(
            series.x, series.y, color=colour, linestyle=dashes, marker=marker, markersize=4
        )
        if series.error:
            y, error = np.array(series.y), np.array(series.error)
            axes.fill_between(series.x, y - error, y + error, color=colour, alpha=0.18, linewidth=0)
    if chart.log_y and any(y > 0 for series in chart.series for y in series.y):
        axes.set_yscale("log")
        _label_log_axis(axes.yaxis, *axes.get_ylim())
    else:
        axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    if all(float(x).is_integer() for series in chart.series for x in series.x):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(_tick))
    axes.set(xlabel=_wrap(chart.x_label), ylabel=_wrap(chart.y_label, 40))
    axes.grid(color=FAINT)
    if len(handles) > 1:
        _legend(figure, handles, [series.label for series in chart.series])


def _draw_heatmap(figure: Figure, axes: Axes, chart: Heatmap) -> None:
    values = np.ma.masked_equal(np.array(chart.values, dtype=float).T, 0)
    low, high = chart.value_range or ((values.min(), values.max()) if values.count() else (0, 1))
    logarithmic = chart.log_scale and 0 < low < high
    image = axes.imshow(
        values,
        origin="lower",
        extent=(chart.x.low, chart.x.high, chart.y.low, chart.y.high),
        aspect="auto",
        interpolation="none",
        cmap=matplotlib.colormaps["viridis"].with_extremes(bad=NEVER),
        norm=LogNorm(low, high) if logarithmic else Normalize(min(low, 0), high),
    )
    bar = figure.colorbar(image, label=_wrap(chart.value_label, 40))
    bar.ax.spines["outline"].set_visible(False)
    if logarithmic:
        _label_log_axis(bar.ax.yaxis, low, high)
    axes.set(xlabel=_wrap(chart.x.label), ylabel=_wrap(chart.y.label, 40))
    axes.locator_params(nbins=6)
    look: dict[str, Any] = {"color": "white", "edgecolor": INK, "clip_on": False, "zorder": 3}
    handles = []
    for index, (x, y) in enumerate(chart.marks.values()):
        marker = MARKERS[index % len(MARKERS)]
        handles.append(axes.scatter(x, y, 170 if marker == "*" else 60, marker=marker, **look))
    if handles:
        _legend(figure, handles, list(chart.marks))


def _legend(figure: Figure, handles: list[Any], labels: list[str]) -> None:
    """Under the axes, where it hides no data. The figure grows to hold it."""
    columns = max(1, min(len(labels), 66 // (max(map(len, labels)) + 8)))
    labels = [_wrap(label) for label in labels]
    lines = sum(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.2 * (-(-lines // columns) - 1))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def _label_log_axis(axis: Any, low: float, high: float) -> None:
    """Matplotlib's own labels for powers of ten are mathtext, which is switched off."""
    axis.set_major_formatter(FuncFormatter(_tick))
    axis.set_minor_formatter(NullFormatter())
    if high < 20 * low:  # too few powers of ten to read a scale from
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _tick(value: float, _: int) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def _wrap(text: str, width: int = 56) -> str:
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text), width)

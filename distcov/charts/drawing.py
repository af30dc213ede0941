"""Charts as pictures: SVG for the report, PNG for W&B and for print.

Importing this module imports matplotlib, so others import it only when they have to draw.
"""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from distcov.charts import Drawn, Heatmap, Lines, Map

INK, FAINT, NEVER = "#24292f", "#e3e6ea", "#f3f4f6"
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
WIDTH, AXES_HEIGHT = 5.4, 2.9
MAP_WIDTH, MAP_HEIGHT = 11.4, 4.2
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
    "axes.titley": 1.0,  # or matplotlib measures every label to place the title
    "axes.axisbelow": True,
    "xtick.color": "#57606a",
    "ytick.color": "#57606a",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "distcov",
}


def png(chart: Drawn) -> bytes:
    """The chart under its title."""
    return _render(chart, chart.title, format="png", dpi=150)


def svg(chart: Drawn) -> str:
    """The chart as an `<svg>` element, without its title, which the page sets."""
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    document = _render(chart, "", format="svg", dpi=150, metadata=no_metadata).decode()
    return document[document.index("<svg") :]


def _render(chart: Drawn, title: str, **options: Any) -> bytes:
    with matplotlib.rc_context(), warnings.catch_warnings():
        # matplotlib warns of missing glyphs and cramped layouts.
        warnings.simplefilter("ignore", UserWarning)
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        figure = _draw_map(chart, title) if isinstance(chart, Map) else _draw(chart, title)
        picture = io.BytesIO()
        figure.savefig(picture, **options)
    return picture.getvalue()


def _draw(chart: Lines | Heatmap, title: str) -> Figure:
    """Margins are worked out here, in inches: matplotlib's layout would triple the time to draw."""
    labels, columns = _legend(chart)
    legend_rows = math.ceil(sum(len(label.splitlines()) for label in labels) / columns)
    left, right = 0.95, 1.15 if isinstance(chart, Heatmap) else 0.2
    top, bottom = 0.12 + 0.22 * len(_wrap(title).splitlines()), 0.62 + 0.2 * legend_rows
    height = top + AXES_HEIGHT + bottom
    figure = Figure(figsize=(WIDTH, height))
    axes = figure.add_axes(
        (left / WIDTH, bottom / height, 1 - (left + right) / WIDTH, AXES_HEIGHT / height)
    )
    axes.set_title(_wrap(title), loc="left")
    handles = _draw_lines(axes, chart) if isinstance(chart, Lines) else _draw_heatmap(axes, chart)
    if labels:  # under the axes, where it hides no data
        figure.legend(handles, labels, loc="lower center", ncols=columns, borderaxespad=0)
    return figure


def _legend(chart: Lines | Heatmap) -> tuple[list[str], int]:
    """Its labels, and how many columns of them fit."""
    if isinstance(chart, Heatmap):
        labels = list(chart.marks)
    else:
        labels = [series.label for series in chart.series if series.x and len(chart.series) > 1]
    widest = max(map(len, labels), default=0)
    return [_wrap(label) for label in labels], max(1, min(len(labels), 66 // (widest + 8)))


def _draw_lines(axes: Axes, chart: Lines) -> list[Artist]:
    handles: list[Artist] = []
    for index, series in enumerate(chart.series):
        if not series.x:
            continue  # it keeps its colour in the charts where it does have points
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
    axes.set(xlabel=_wrap(chart.x_label), ylabel=_wrap(chart.y_label, 36))
    axes.grid(color=FAINT)
    return handles


def _draw_heatmap(axes: Axes, chart: Heatmap) -> list[Artist]:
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
    bar = _colour_bar(axes, image, 0.025, label=_wrap(chart.value_label, 36))
    if logarithmic:
        _label_log_axis(bar.yaxis, low, high)
    axes.set(xlabel=_wrap(chart.x.label), ylabel=_wrap(chart.y.label, 36))
    axes.locator_params(nbins=6)
    if not chart.y.label:  # the cells have one dimension
        axes.set_yticks([])
    look: dict[str, Any] = {"color": "white", "edgecolor": INK, "clip_on": False, "zorder": 3}
    handles: list[Artist] = []
    for index, (x, y) in enumerate(chart.marks.values()):
        marker = MARKERS[index % len(MARKERS)]
        handles.append(axes.scatter(x, y, 170 if marker == "*" else 60, marker=marker, **look))
    return handles


def _draw_map(chart: Map, title: str) -> Figure:
    """Each cloud lies over all the others in grey, which shows what it misses."""
    left, right, top, bottom = 0.4, 0.95, 0.7 if title else 0.35, 0.4
    height = top + MAP_HEIGHT + bottom
    figure = Figure(figsize=(MAP_WIDTH, height))
    figure.text(left / MAP_WIDTH, 1 - 0.28 / height, _wrap(title, 120), size=13)
    place = {"left": left / MAP_WIDTH, "right": 1 - right / MAP_WIDTH, "wspace": 0.04}
    place |= {"bottom": bottom / height, "top": 1 - top / height}
    panels = figure.subplots(1, len(chart.clouds), squeeze=False, gridspec_kw=place)[0]

    clouds = [np.array(cloud.points).reshape(-1, 3) for cloud in chart.clouds]
    every = np.concatenate(clouds)
    norm = Normalize(0, every[:, 2].max(initial=1))
    size = np.clip(30_000 / max(len(every), 1), 6, 45)
    dots: dict[str, Any] = {"s": size, "linewidths": 0, "rasterized": True}
    badge = {"boxstyle": "circle,pad=0.22", "facecolor": "white", "edgecolor": COLOURS[1]}
    for axes, cloud, points in zip(panels, chart.clouds, clouds, strict=True):
        axes.scatter(*every[:, :2].T, color=FAINT, **dots)  # it also gives all the same limits
        x, y, steps = points[np.argsort(-points[:, 2], kind="stable")].T
        drawn = axes.scatter(x, y, c=steps, norm=norm, cmap="viridis", **dots)
        for name, point in cloud.marks.items():
            axes.text(*point, _wrap(name), size=8.5, ha="center", va="center", bbox=badge)
        axes.set_title(_wrap(cloud.label), loc="left")
        axes.set(xlabel=_wrap(chart.x_label), xticks=[], yticks=[])  # the units mean nothing
        axes.spines[:].set(visible=True, color="#d0d5db")
    panels[0].set_ylabel(_wrap(chart.y_label))
    ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10])
    _colour_bar(panels[-1], drawn, 0.012, label="earliest step", ticks=ticks)
    return figure


def _colour_bar(axes: Axes, drawn: Any, width: float, **options: Any) -> Axes:
    box = axes.get_position()
    bar = axes.figure.add_axes((box.x1 + width, box.y0, width, box.height))
    axes.figure.colorbar(drawn, cax=bar, **options)
    bar.spines["outline"].set_visible(False)
    return bar


def _label_log_axis(axis: Any, low: float, high: float) -> None:
    """Matplotlib's own labels for powers of ten are mathtext, which is switched off."""
    axis.set_major_formatter(FuncFormatter(_tick))
    axis.set_minor_locator(NullLocator())
    if high < 20 * low:  # too few powers of ten to read a scale from
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _tick(value: float, _: int) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}"
    return f"{value:g}".replace("-", "−")


def _wrap(text: str, width: int = 56) -> str:
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text), width)

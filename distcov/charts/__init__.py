"""A run's charts as plain data. The report and W&B each draw it their own way."""

import math
from base64 import b64decode, b64encode
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field

# JSON has no NaN or infinity, so they are saved as null. Either is drawn as a gap.
Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]


class _Titled(BaseModel):
    title: str
    caption: str = ""


class Series(BaseModel):
    label: str
    x: list[float]
    y: list[Number]
    error: list[Number] | None = None
    """Half the height of a band around `y`."""
    style: Literal["line", "dashed", "points"] = "line"


class Lines(_Titled):
    kind: Literal["lines"] = "lines"
    x_label: str
    y_label: str
    series: list[Series]
    log_y: bool = False


class Axis(BaseModel):
    label: str
    low: float
    high: float


class Heatmap(_Titled):
    kind: Literal["heatmap"] = "heatmap"
    x: Axis
    y: Axis
    values: list[list[float]]
    """`values[i][j]` is bin `i` of `x` and bin `j` of `y`. Zero means never, and is left blank."""
    value_label: str
    log_scale: bool = True
    value_range: tuple[float, float] | None = None
    """The ends of the colour scale, for heatmaps that are to be compared. Default: the values'."""
    marks: dict[str, tuple[float, float]] = {}
    """Named points, such as the start and the goal."""


class Table(_Titled):
    kind: Literal["table"] = "table"
    columns: list[str]
    rows: list[list[str | int | float | None]]

    @property
    def figure_columns(self) -> set[int]:
        """The columns that hold numbers, alone or as in "102 ± 2". They are set flush right."""
        return {
            index
            for row in self.rows
            for index, cell in enumerate(row)
            if isinstance(cell, int | float) or " ± " in str(cell)
        }


class Cloud(BaseModel):
    label: str
    points: list[tuple[float, float, int]]
    """x, y, and the earliest step at which an episode was there."""
    marks: dict[str, tuple[float, float]] = {}
    """Points with a short name, such as the number of a picture."""


class Map(_Titled):
    """Clouds of points side by side, on the same axes."""

    kind: Literal["map"] = "map"
    x_label: str
    y_label: str
    clouds: list[Cloud] = Field(min_length=1)


class Picture(BaseModel):
    label: str
    format: Literal["png", "gif"]
    """A GIF is a clip."""
    data: str = Field(pattern=r"^[A-Za-z0-9+/]+={0,2}$", repr=False)
    """The file, in base64."""

    @classmethod
    def of(cls, label: str, file: bytes) -> "Picture":
        is_clip = file.startswith(b"GIF")
        return cls(label=label, format="gif" if is_clip else "png", data=b64encode(file).decode())

    @property
    def file(self) -> bytes:
        return b64decode(self.data)


class Gallery(_Titled):
    kind: Literal["gallery"] = "gallery"
    pictures: list[Picture]


Drawn = Lines | Heatmap | Map
"""The charts that `distcov.charts.drawing` draws."""
Chart = Annotated[Lines | Heatmap | Map | Table | Gallery, Field(discriminator="kind")]


def on_one_scale(charts: list[Chart]) -> list[Chart]:
    """The charts, with one colour scale for all heatmaps of one quantity on the same axes."""

    def rescaled(chart: Heatmap) -> Heatmap:
        shown = [
            value
            for other in charts
            if isinstance(other, Heatmap)
            and (other.x, other.y, other.value_label) == (chart.x, chart.y, chart.value_label)
            for column in other.values
            for value in column
            if value
        ]
        if chart.value_range or not shown:
            return chart
        return chart.model_copy(update={"value_range": (min(shown), max(shown))})

    return [rescaled(chart) if isinstance(chart, Heatmap) else chart for chart in charts]

"""What a run has to show, as plain data. The report and W&B each draw it their own way."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field


class Series(BaseModel):
    label: str
    x: list[float]
    y: list[float]
    error: list[float] | None = None
    """Half the height of a band around `y`."""
    style: Literal["line", "dashed", "points"] = "line"


class Lines(BaseModel):
    kind: Literal["lines"] = "lines"
    title: str
    caption: str = ""
    x_label: str
    y_label: str
    series: list[Series]
    log_y: bool = False


class Axis(BaseModel):
    label: str
    low: float
    high: float


class Heatmap(BaseModel):
    kind: Literal["heatmap"] = "heatmap"
    title: str
    caption: str = ""
    x: Axis
    y: Axis
    values: list[list[float]]
    """`values[i][j]` is bin `i` of `x` and bin `j` of `y`. Zero means never, and is left blank."""
    value_label: str
    log_scale: bool = True
    marks: dict[str, tuple[float, float]] = {}
    """Named points, such as the start and the goal."""


class Table(BaseModel):
    kind: Literal["table"] = "table"
    title: str
    caption: str = ""
    columns: list[str]
    rows: list[list[str | int | float | None]]


Chart = Annotated[Lines | Heatmap | Table, Field(discriminator="kind")]

"""One self-contained HTML page of charts. It has no script and fetches nothing."""

import re
from dataclasses import dataclass, field
from importlib.resources import files

from distcov.charts import Chart, Drawn
from distcov.reports.headlines import Headline, number


@dataclass(frozen=True)
class Section:
    title: str
    charts: list[Chart]
    folded: bool = False
    narrow: bool = False
    """Three charts to a row, and not two."""


@dataclass(frozen=True)
class Page:
    title: str
    facts: list[str]
    sections: list[Section]
    headlines: list[Headline] = field(default_factory=list)
    lead: str = ""
    warnings: list[str] = field(default_factory=list)

    def html(self) -> str:
        import jinja2

        from distcov.charts.drawing import svg

        def picture(chart: Drawn) -> str:
            # HTML needs no namespaces, and the page is then free of any outside address.
            return re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg(chart), count=2)

        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        template = files("distcov.reports").joinpath("page.html.jinja").read_text(encoding="utf-8")
        return environment.from_string(template).render(page=self, picture=picture, number=number)

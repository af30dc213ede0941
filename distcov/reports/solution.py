"""The report of `solve`: the policy's return, and how learning went."""

from collections.abc import Sequence
from typing import Any

from distcov.charts import Chart, Series
from distcov.reports.comparison import metric_chart
from distcov.reports.headlines import Headline, counted, duration, number, results
from distcov.reports.page import Page, Section

CURVES = {
    "mean_return": "A few fresh episodes of each stage's policy. They inform no choice.",
    "success_rate": "The share of those episodes that end at their goal.",
    "estimated_value": (
        "The discounted return that the critics expect, on average over the data. For the method "
        "goals it is a closeness to the goal, from 0 to 1."
    ),
    "td_error": "The root mean square of the critics' temporal-difference errors.",
}


def _curves(rows: Sequence[dict[str, float]]) -> list[Chart]:
    charts: list[Chart] = []
    for key, caption in CURVES.items():
        if points := [(row["updates"], row[key]) for row in rows if key in row]:
            x, y = map(list, zip(*points, strict=True))
            charts.append(metric_chart(key, [Series(label="policy", x=x, y=y)], caption, "updates"))
    return charts


def solution_page(
    summary: dict[str, Any], rows: Sequence[dict[str, float]], goals: Sequence[Chart] = ()
) -> Page:
    headlines = results(summary)
    if (best := summary.get("best_data_return")) is not None:
        headlines.append(Headline("Best episode in the data", number(best)))
    lead = f"Learned from {counted(summary['data_episodes'], 'episode')} of {summary['data']}."
    lead += f" {summary['reward_in_data']}"
    return Page(
        title=f"Policy for {summary['env']}",
        facts=[f"{key} {summary[key]}" for key in ("reward", "method", "seed")],
        headlines=[*headlines, Headline("Time", duration(summary["seconds"]))],
        lead=lead,
        sections=[Section("Goals", list(goals)), Section("Learning", _curves(rows))],
    )

import json
import re
from html.parser import HTMLParser

import matplotlib
import pytest

from distcov.errors import InputError
from distcov.runs.charts import Lines, Series, Table, on_one_scale
from distcov.runs.drawing import png, svg
from distcov.runs.report import write_report
from tests.runs.saved_runs import heatmap, save_run

HOSTILE = "<script>$\\frac{$ & </svg>"


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def report(folders, tmp_path):
    write_report(folders, tmp_path / "report.html")
    return Parsed(tmp_path / "report.html")


def test_a_run_gets_one_self_contained_page(tmp_path):
    config = {"env": {"id": "Car-v0", "kwargs": {"token": "hunter2"}}}
    page = report([save_run(tmp_path / "run", config=config)], tmp_path)
    expected = {"Policy cover of Car-v0", "Cells visited", "30", "uniform play: 7", "env.id"}
    labels = {"position", "velocity", "share of visits", "start", "goal", "Round", "uniform play"}
    assert expected | labels <= set(page.texts)
    assert page.tags.count("svg") == 4  # two heatmaps, cells and time
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert "hunter2" not in page.texts


def test_users_text_stays_text(tmp_path):
    series = [Series(label=label, x=[0], y=[1]) for label in (HOSTILE, "_private")]
    charts = [
        Lines(title=HOSTILE, caption=HOSTILE, x_label=HOSTILE, y_label="y", series=series),
        Table(title="Table", columns=[HOSTILE], rows=[[HOSTILE]]),
    ]
    summary = {"status": "failed", "error": HOSTILE}
    run = save_run(
        tmp_path / "run", config={"env": {"id": HOSTILE}}, summary=summary, charts=charts
    )
    page = report([run], tmp_path)
    assert "script" not in page.tags
    assert page.texts.count(HOSTILE) == 7
    assert {"_private", f"This run is failed, after 3 rounds. {HOSTILE}"} <= set(page.texts)


def test_a_run_that_is_still_being_written(tmp_path):
    run = save_run(tmp_path / "run")
    (run / "summary.json").unlink()
    (run / "charts.json").unlink()
    (run / "metrics.jsonl").write_text(json.dumps({"round": 1, "entropy": 2.5}) + '\n{"round": 2,')
    assert {"This run is unfinished, after 1 round.", "2.5"} <= set(report([run], tmp_path).texts)


def test_a_damaged_file_is_named(tmp_path):
    run = save_run(tmp_path / "run")
    (run / "summary.json").write_text("[1]")
    with pytest.raises(InputError, match=r"summary\.json cannot be read"):
        report([run], tmp_path)


@pytest.mark.parametrize("values", [[[0, 0]], [[0.25]], [[-1, 2]]])
def test_degenerate_heatmaps_are_drawn(values):
    assert ">position<" in svg(heatmap(values=values))


def test_a_log_axis_has_plain_labels():
    series = Series(label="a", x=[0, 1, 2], y=[0.01, None, 100])
    chart = Lines(title="", x_label="x", y_label="y", series=[series], log_y=True)
    assert {"0.01", "1", "100"} <= set(re.findall(r">([^<]+)</text>", svg(chart)))


def test_drawing_neither_reads_nor_changes_matplotlibs_settings():
    plain = png(heatmap())
    with matplotlib.rc_context({"axes.facecolor": "black", "font.size": 30}):
        assert png(heatmap()) == plain
        assert matplotlib.rcParams["font.size"] == 30


def test_heatmaps_of_one_quantity_share_their_colours():
    other = heatmap(values=[[9]]).model_copy(update={"value_label": "reward"})
    charts = on_one_scale([heatmap(values=[[0, 0.2]]), heatmap(values=[[0.7, 0.3]]), other])
    assert [chart.value_range for chart in charts] == [(0.2, 0.7), (0.2, 0.7), (9, 9)]

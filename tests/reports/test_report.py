import csv
import json
import re
from html.parser import HTMLParser

import matplotlib
import pytest
from click.testing import CliRunner

from distcov.charts import Lines, Series, Table, on_one_scale
from distcov.charts.drawing import png, svg
from distcov.cli.commands import report as report_command
from distcov.errors import InputError
from distcov.reports.comparison import heatmaps
from distcov.reports.groups import group_runs
from distcov.reports.records import read_runs
from distcov.reports.report import report as report_on
from distcov.reports.report import write_report
from tests.reports.saved_runs import heatmap, pictures, save_run

pytestmark = pytest.mark.draws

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


def test_pictures_are_part_of_the_page(tmp_path):
    page = report([save_run(tmp_path / "run", charts=pictures(HOSTILE))], tmp_path)
    assert "script" not in page.tags
    assert page.texts.count(HOSTILE) == 9
    assert page.tags.count("img") == 4
    assert sum(link.startswith("data:image/gif;base64,R0lG") for link in page.links) == 2
    assert all(link.startswith(("data:", "#")) for link in page.links)


def test_a_picture_that_is_not_base64_is_refused(tmp_path):
    run = save_run(tmp_path / "run", charts=pictures())
    (run / "charts.json").write_text((run / "charts.json").read_text().replace("R0lG", "><b>"))
    with pytest.raises(InputError, match=r"charts\.json cannot be read"):
        report([run], tmp_path)


def test_a_comparison_has_a_map_for_each_group_and_no_clips(tmp_path):
    runs = [
        save_run(
            tmp_path / f"{rounds}-{seed}", (5,), {"rounds": rounds, "seed": seed}, None, charts
        )
        for rounds, charts in ((1, pictures()), (2, pictures()), (3, []))
        for seed in (0, 1)
    ]
    page = report(runs, tmp_path)
    assert page.texts.count("Seed 0 alone. Each run has axes of its own.") == 2
    assert "img" not in page.tags
    assert "mark" not in page.texts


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


def algorithm(name, seed=0, **settings):
    return {"seed": seed, "algorithm": {"name": name, **settings}}


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_seeds_are_averaged_and_unfinished_runs_left_out(tmp_path):
    runs = tmp_path / "runs"
    for seed, cells in enumerate([(10, 100), (20, 104), (30, 102)]):
        picture = [heatmap(values=[[seed, 3]])]
        save_run(runs / f"a{seed}", cells, algorithm("linf", seed) | {"actors": seed}, {}, picture)
    save_run(runs / "b", (5, 58), algorithm("=1+1"))
    save_run(runs / "c", (1,), algorithm("linf", 9), {"status": "stopped"})

    result = CliRunner().invoke(
        report_command, [str(runs), str(runs / "a0"), f"--out={tmp_path}/x"]
    )
    assert result.exit_code == 0, result.exception

    page = Parsed(tmp_path / "x" / "report.html")
    # The sample deviation of 100, 104 and 102 is 2.
    assert {"5 runs compared", "102.0 ± 1.2", "=1+1", "goal"} <= set(page.texts)
    assert any("leave out 1 unfinished run" in text for text in page.texts)
    finals = {(r["group"], r["figure"]): r for r in read_csv(tmp_path / "x" / "report.csv")}
    assert float(finals["linf", "states_visited"]["standard_error"]) == pytest.approx(2 / 3**0.5)
    assert finals["'=1+1", "states_visited"]["standard_error"] == ""
    first = read_csv(tmp_path / "x" / "report-curves.csv")[0]
    assert (first["along"], first["at"], first["mean"], first["runs"]) == (
        "round",
        "1",
        "20.0",
        "3",
    )
    assert len(read_csv(tmp_path / "x" / "report-runs.csv")) == 5
    assert heatmaps(group_runs(read_runs([runs])))[0].values == [[1, 3]]


def test_curves_by_episodes_compare_equal_budgets(tmp_path):
    save_run(tmp_path / "a", (10, 20, 30), {"seed": 0}, episodes=100)
    save_run(tmp_path / "b", (10, 20, 30), {"seed": 1}, episodes=200)
    (group,) = group_runs(read_runs([tmp_path]))
    means = {x: point.mean for x, point in group.by_episodes("states_visited").items()}
    assert means == {200: (20 + 10) / 2, 300: (30 + 15) / 2}


def test_groups_are_labelled_by_what_differs(tmp_path):
    ppo = {"planner": {"name": "ppo", "epochs": 2}}
    configs = [
        algorithm("linf", episodes=100) | ppo,
        algorithm("maxent", smoothing=None) | ppo,
        algorithm("maxent", smoothing=1e-4) | ppo,
        algorithm("uniform") | {"planner": None},
    ]
    for index, config in enumerate(configs):
        save_run(tmp_path / str(index), config=config)
    assert [group.label for group in group_runs(read_runs([tmp_path]))] == [
        "linf",
        "maxent, algorithm.smoothing=null",
        "maxent, algorithm.smoothing=0.0001",
        "uniform",
    ]


def test_a_report_needs_runs_and_overwrites_only_pages(tmp_path):
    with pytest.raises(InputError, match="there is no run in"):
        report_on(tmp_path)
    run = save_run(tmp_path / "run")
    with pytest.raises(InputError, match=r"ends in \.html"):
        report_on(run, out=run / "summary.json")

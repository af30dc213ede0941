"""No command overwrites, thins or strands what cannot be made again."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

import distcov
from distcov import InputError
from distcov.config.layers import load_config
from distcov.runs.check import check
from distcov.storage.archive import read_archive
from tests.envs.rooms import Rooms
from tests.small import experience_of

SMALL = {"env": Rooms, "horizon": 10, "steps": 400, "rounds": 2, "algorithm": "uniform"}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def runs(run_in):
    return [run_in(f"runs/{seed}", seed=seed, **SMALL).folder for seed in range(2)]


def test_a_report_replaces_only_what_a_report_can_write_again(runs, tmp_path):
    brief = {"method": "awr", "updates": 1, "evaluation.episodes": 0, "quiet": True}
    solved = distcov.solve(runs[0], out=tmp_path / "solved", **brief).folder
    distcov.report(runs[1])
    for name in ("mine.html", "sales.csv", "costs-runs.csv"):
        (tmp_path / name).write_text("group,mine\n")
    before = files(tmp_path)
    for out, cause in [
        (solved, "not a report that distcov could write again"),
        (tmp_path / "mine.html", "not a report that distcov could write again"),
        (tmp_path / "sales.html", r"sales\.csv would be overwritten"),
        (tmp_path / "costs.html", r"costs-runs\.csv would be overwritten"),
        (runs[1], "the report of .* itself"),
    ]:
        with pytest.raises(InputError, match=cause):
            distcov.report(*runs, out=out)
    assert files(tmp_path) == before

    for _ in range(2):
        assert len(distcov.report(*runs, out=tmp_path / "both.html")) == 4
        assert distcov.report(runs[1]) == [runs[1] / "report.html"]
    (tmp_path / "both.csv").write_text("group,figure,mean,standard_error,runs,my notes\n")
    with pytest.raises(InputError, match=r"both\.csv would be overwritten"):
        distcov.report(*runs, out=tmp_path / "both.html")


def test_a_sweep_leaves_a_table_of_its_reports_name_alone(tmp_path):
    (tmp_path / "report.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds report\.csv"):
        distcov.sweep(**SMALL, parallel=0, out=tmp_path, quiet=True)


def test_the_experience_has_no_limit_unless_one_is_given(run_in, tmp_path):
    assert load_config(None, SMALL).experience.max_bytes == float("inf")
    folder = run_in("run", **SMALL | {"experience.max_gb": 1e-5, "steps": 2000}).folder
    kept = len(experience_of(folder))
    assert kept < 1000
    with pytest.raises(InputError, match="can only be raised"):
        distcov.resume(run_in("whole", **SMALL).folder, **{"experience.max_gb": 1})
    summary = distcov.resume(folder, steps=4000, quiet=True, **{"experience.max_gb": None}).summary
    assert len(experience_of(folder)) == kept + 2000
    assert summary["experience"]["fraction"] == pytest.approx((kept + 2000) / 4000, abs=0.02)


def test_a_stored_run_loses_the_limit_that_was_once_the_default(tmp_path, no_report):
    folder = shutil.copytree(FIXTURES / "format-3/uniform", tmp_path / "run")
    assert load_config(folder / "config.yaml", {}).experience.max_gb == 4
    distcov.resume(folder, quiet=True)
    assert load_config(folder / "config.yaml", {}).experience.max_gb is None


@pytest.mark.parametrize("algorithm", ["codex_landmarks", "directions", "codex"])
def test_a_run_with_no_experience_keeps_no_step_once_it_has_finished(algorithm, run_in):
    env = "FrozenLake-v1" if algorithm == "codex" else Rooms
    settings = SMALL | {"env": env, "algorithm": algorithm, "experience": "off", "steps": 1000}
    result = run_in("run", **settings)
    checkpoint = read_archive(result.folder / "checkpoint")
    assert (checkpoint.last.state, checkpoint.experience, checkpoint.start) == ("final", None, None)
    assert not list(result.folder.rglob("experience"))
    assert distcov.resume(result.folder, quiet=True).summary == result.summary
    with pytest.raises(InputError, match="cannot be extended"):
        distcov.resume(result.folder, steps=2000)


@pytest.mark.parametrize("has_copy", [True, False], ids=["with a working dir", "without"])
def test_a_ray_job_refuses_to_write_where_its_results_would_vanish(
    has_copy, runs, tmp_path, monkeypatch
):
    job = tmp_path / ("ray/runtime_resources/working_dir_files/_ray_pkg_0" if has_copy else "pod")
    job.mkdir(parents=True)
    monkeypatch.chdir(job)
    monkeypatch.setenv("HOME", str(job))
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    monkeypatch.setattr(Rooms, "steps", 0)
    commands = [
        lambda out: distcov.run(**SMALL, out=out),
        lambda out: distcov.sweep(**SMALL, out=out),
        lambda out: distcov.solve(runs[0], out=out),
        lambda out: distcov.export(runs[0], out=f"{out}.npz"),
        lambda out: distcov.report(*runs, out=out),
    ]
    for command in commands:
        for out in (None, "runs/a", *[str(job / "a")] * has_copy):
            with pytest.raises(InputError, match="this Ray job, which may vanish"):
                command(out)
    assert (Rooms.steps, list(job.iterdir())) == (0, [])
    assert distcov.report(*runs, out=tmp_path / "lasting")[0].exists()


def test_a_command_in_a_message_can_be_pasted(run_in):
    folder = run_in("it's $(mine)", **SMALL).folder
    with pytest.raises(InputError) as taken:
        run_in("it's $(mine)", **SMALL)
    assert shlex.split(str(taken.value).rpartition(": ")[2]) == ["distcov", "resume", str(folder)]
    shutil.rmtree(folder / "checkpoint")
    with pytest.raises(InputError) as damaged:
        distcov.resume(folder)
    words = shlex.split(str(damaged.value).rpartition(": ")[2])
    assert words == ["distcov", "run", f"{folder}/config.yaml"]


@pytest.mark.parametrize(
    ("settings", "setting"),
    [
        ({"algorithm": "linf", "planner.hidden": [10**5] * 3}, "planner.hidden"),
        ({"algorithm": "linf", "planner.hidden": [10**8]}, "planner.hidden"),
        ({"algorithm": {"name": "directions", "hidden": [10**6] * 2}}, "algorithm.hidden"),
        ({"algorithm": {"name": "rnd", "hidden": [10**6] * 2}}, "algorithm.hidden"),
        ({"algorithm": {"name": "codex", "model": {"hidden": [10**6] * 2}}}, "model.hidden"),
    ],
)
def test_a_network_that_cannot_fit_in_memory_is_refused(settings, setting):
    config = load_config(None, {"env": "Pendulum-v1", "horizon": 5, **settings})
    with pytest.raises(InputError, match=f"{setting} gives a network of"):
        check(config)


def test_solve_refuses_such_a_network_too(runs, tmp_path):
    with pytest.raises(InputError, match=r"^hidden gives a network of 1,000,"):
        distcov.solve(runs[0], hidden=[10**6] * 2, out=tmp_path / "out")
    assert json.loads((runs[0] / "summary.json").read_text())["status"] == "finished"

import io
import json
import os
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
import pytest
from PIL import Image, ImageSequence
from pydantic import TypeAdapter

import distcov
from distcov.charts import Chart, Gallery, Map
from distcov.envs import EnvSettings, open_environment
from distcov.policies import UniformPolicy
from distcov.reports.assessments import pictures
from distcov.reports.pictures import rendering
from distcov.reports.pictures.clips import Shot
from distcov.reports.pictures.rendering import RenderJob
from distcov.reports.pictures.survey import Visit
from distcov.runs import runner
from distcov.seeds import Seed
from tests.pictures import Room, places

pytestmark = pytest.mark.draws

TITLES = ["Map of the embedding", "Rarest frames", "Clips of members"]


class Drift(gym.Env):
    """A walk in three dimensions. The brightness of its picture is the number of its step."""

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
    observation_space = gym.spaces.Box(-9, 9, (3,))
    action_space = gym.spaces.Discrete(3)

    def __init__(self, fault="", render_mode=None, token="", log=None):
        self.fault, self.render_mode, self.token, self.log = fault, render_mode, token, log

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.steps = self.np_random.uniform(-1, 1, 3).astype(np.float32), 0
        if self.log:
            with Path(self.log).open("a") as file:
                file.write(".")
        return self.place.copy(), {}

    def step(self, action):
        self.place[action] += 0.5
        self.steps += 1
        return self.place.copy(), 0.0, False, False, {}

    def render(self):
        assert (self.render_mode, os.environ["SDL_VIDEODRIVER"]) == ("rgb_array", "dummy")
        if self.fault == "raises":
            raise RuntimeError(f"no licence for {self.token}")
        if self.fault == "aborts":
            os.abort()
        time.sleep({"hangs": 600, "slow": 0.05}.get(self.fault, 0))
        return np.full((300, 400, 3), 20 * self.steps, np.uint8)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A small run that may render. Returns its summary, and its charts by title."""
    monkeypatch.setattr(runner, "write_report", lambda *_: None)

    def run(env, name="run", evaluation=None, **settings):
        plain = {"algorithm": "uniform", "rounds": 1, "horizon": 10, "actors": 0, "quiet": True}
        evaluation = {"episodes": 12} | (evaluation or {})
        out = tmp_path / name
        result = distcov.run(
            env=env, out=out, wandb="disabled", evaluation=evaluation, **plain | settings
        )
        charts = TypeAdapter(list[Chart]).validate_json((out / "charts.json").read_text())
        return result.summary, {c.title: c for c in charts if isinstance(c, Map | Gallery)}

    return run


def drift(**kwargs):
    return {"id": f"{__file__}:Drift", "kwargs": kwargs}


def frames_of(file):
    return [
        np.array(f.convert("RGB")) for f in ImageSequence.Iterator(Image.open(io.BytesIO(file)))
    ]


def job(visits=(), seconds=0.2, **kwargs):
    environment = open_environment(EnvSettings(**drift(**kwargs)), 10)
    shot = Shot(5, UniformPolicy(environment.spaces), 10, 1, Seed(0))
    return RenderJob(environment, [shot], visits, seconds)


def test_a_run_on_images_gets_a_map_rare_frames_and_a_clip(run):
    summary, charts = run(Room, horizon=20)
    assert list(charts) == TITLES
    cover, uniform = charts[TITLES[0]].clouds
    assert cover.points != uniform.points
    assert list(cover.marks) == list("12345678")
    assert set(cover.marks.values()) <= {point[:2] for point in cover.points}

    rare = np.array([frames_of(each.file)[0][::8, ::8] for each in charts[TITLES[1]].pictures])
    assert len(np.unique(places(rare), axis=0)) == 8
    assert np.median(places(rare).sum(axis=1)) > 12  # episodes start at about (2.5, 2.5)
    (clip,) = charts[TITLES[2]].pictures
    assert (clip.label, len(frames_of(clip.file))) == ("Member 0, 20 steps", 21)
    assert "notices" not in summary


@pytest.mark.parametrize("layout", ["stack", "dict"])
def test_other_layouts_of_images(run, layout):
    assert list(run(lambda: Room(layout), horizon=4)[1]) == TITLES


def test_pictures_cost_evaluation_episodes_and_change_nothing_else(run, tmp_path):
    found = {
        name: run(Room, name, {"pictures": value}, horizon=5)
        for name, value in {"off": False, "still": "still", "on": "on"}.items()
    }
    assert [list(charts) for _, charts in found.values()] == [[], TITLES[:2], TITLES]
    episodes = [summary["evaluation_episodes"] for summary, _ in found.values()]
    assert np.diff(episodes).tolist() == [2 * 12, 1]
    for key in ("env_steps", "states_visited", "entropy", "uniform"):
        assert found["on"][0][key] == found["off"][0][key]
    summary, charts = run(Room, "none", {"episodes": 0}, horizon=5)
    assert (summary["evaluation_episodes"], charts) == (0, {})


def test_the_steps_of_the_map_are_capped(run, monkeypatch):
    monkeypatch.setattr(pictures, "STEPS", 100)
    _, charts = run(drift(), evaluation={"episodes": 50, "pictures": "still"})
    assert charts[TITLES[0]].caption.startswith("100 fresh steps of each")


def test_cells_on_two_axes_need_no_map(run):
    assert run("distcov/MountainCar-v0")[1] == {}


def test_an_environment_that_renders_is_filmed_and_every_episode_is_counted(run, tmp_path):
    log = tmp_path / "resets"
    quiet, _ = run(drift(log=str(log)), "off", {"pictures": "off"})
    before = len(log.read_text())
    summary, charts = run(drift(log=str(log)))
    assert list(charts) == TITLES
    more = summary["evaluation_episodes"] - quiet["evaluation_episodes"]
    assert more == len(log.read_text()) - 2 * before == 2 * 12 + 8 + 1
    for picture in charts[TITLES[1]].pictures:
        assert frames_of(picture.file)[0][0, 0, 0] == 20 * int(picture.label.split()[-1])
    frames = frames_of(charts[TITLES[2]].pictures[0].file)
    np.testing.assert_allclose([frame[0, 0, 0] for frame in frames], 20 * np.arange(11), atol=4)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("raises", "raised RuntimeError: no licence for <hidden>."), ("aborts", "crashed")],
)
def test_a_run_that_cannot_render_finishes_with_a_notice(run, capfd, fault, cause):
    summary, charts = run(drift(fault=fault, token="hunter2-hunter2"))
    assert (summary["status"], list(charts)) == ("finished", TITLES[:1])
    (notice,) = summary["notices"]
    assert notice.startswith(f"The report has no clips: rendering {cause}")
    assert "MUJOCO_GL=egl" in notice
    assert "hunter2" not in json.dumps(summary)
    assert capfd.readouterr().err == ""


def test_a_simulator_with_one_instance_is_not_rendered(run):
    summary, charts = run(drift(fault="aborts") | {"task_episodes": 1})
    assert (list(charts), "notices" in summary) == (TITLES[:1], False)


def test_a_render_that_hangs_is_ended(monkeypatch):
    monkeypatch.setattr(rendering, "START_SECONDS", 1.4)
    children = set(psutil.Process().children())
    rendered = rendering.render(job(fault="hangs"))
    assert (rendered.problem, rendered.clips) == ("took more than 2 s", [])
    assert set(psutil.Process().children()) <= children


def test_a_slow_render_skips_frames():
    (clip,) = rendering.render(job(fault="slow")).clips
    assert clip.member == 5
    assert 2 <= len(frames_of(clip.file)) <= 7


def test_a_replay_that_leads_elsewhere_gives_no_frame():
    row, none = Drift().reset(seed=3)[0], np.zeros(0, int)
    visits = [Visit(0, row, row, seed, none) for seed in (4, 3, None)]
    made_by_a_function = open_environment(EnvSettings(id="drift"), 10, lambda: Drift())
    rendered = rendering.render(RenderJob(made_by_a_function, [], visits, 5))
    assert (list(rendered.stills), rendered.episodes, rendered.problem) == ([1], 2, "")

"""Whole runs on images."""

import shutil
import subprocess
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.errors import InputError
from distcov.models.landmarks.cells import ExactLandmarks
from distcov.policies import EmbeddedPolicy
from distcov.runs import capacity
from distcov.storage.experience import open_experience
from tests.pictures import LAYOUTS, Room, places

pytestmark = pytest.mark.usefixtures("no_report")

QUICK = {"actors": 0, "quiet": True, "wandb.mode": "disabled", "evaluation.episodes": 0}
ROOM = "tests.pictures:Room"
BRIEF = {"steps": 700, "rounds": 2, "horizon": 40, "algorithm.encoder_updates": 2}


def run(out, env=ROOM, **settings):
    return distcov.run(env=env, out=str(out), **(QUICK | settings))


def path_of(policy, env, seed, steps=40):
    rng, (observation, _) = np.random.default_rng(seed), env.reset(seed=seed)
    path = []
    for step in range(steps):
        observation = env.step(policy.act(observation, step, rng))[0]
        path.append(env.unwrapped.place)
    return np.array(path)


def exported(folder):
    out = folder.with_name(f"{folder.name}.npz")
    return np.load(distcov.export(folder, source="experience", out=out, quiet=True))


def top_right(observations, actions, arrivals):
    row, column = places(arrivals).T
    return (row < 8) & (column > 18)


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    env = {"id": ROOM, "kwargs": {"noise": True, "drifter": True}}
    settings = {"steps": 8000, "horizon": 40, "algorithm.encoder_updates": 100}
    return run(tmp_path_factory.mktemp("room") / "run", env, **settings)


@pytest.mark.slow
def test_the_default_gets_past_the_wall_despite_noise_and_a_drifter(explored):
    assert explored.summary["algorithm"] == "codex_landmarks"
    cover, env = distcov.load_cover(explored.folder), Room(noise=True, drifter=True)
    rng, uniform = (
        np.random.default_rng(0),
        distcov.policies.UniformPolicy(cover.policies[0].spaces),
    )

    def share_beyond(draw):
        return np.mean([path_of(draw(), env, seed)[:, 1].max() > 13 for seed in range(60)])

    assert share_beyond(lambda: cover.sample(rng)) > 0.1 + share_beyond(lambda: uniform)


@pytest.mark.slow
def test_distance_in_the_embedding_follows_the_agent_alone(explored):
    observations, env = explored.cover.policies[-1].spaces.observations, Room("last", True, True)
    env.reset(seed=0)

    def points(place):
        frames = []
        for env.drift in np.linspace(0, 31, 20):
            env.place = np.array(place)
            frames.append(env._draw())
        return observations.linear_features(observations.rows(frames))

    here, there = points([10, 5]), points([14, 5])
    apart = np.linalg.norm(here.mean(axis=0) - there.mean(axis=0))
    assert np.linalg.norm(here.std(axis=0)) < apart / 3


@pytest.mark.slow
def test_members_share_a_few_encoders(explored):
    cover = distcov.load_cover(explored.folder)
    assert len({id(each.spaces.observations.encoder) for each in cover.policies}) < 12
    assert cover.members > 36  # explorers, spreaders and best responses


@pytest.mark.slow
def test_a_new_process_plays_the_cover_without_torch(explored):
    script = """if True:
        import sys, distcov, numpy as np
        policy = distcov.load_cover(sys.argv[1]).policies[-1]
        chances = policy.probabilities([np.zeros((32, 32, 3), np.uint8)], 0)
        print(chances.shape, "torch" in sys.modules)
    """
    shown = subprocess.check_output([sys.executable, "-c", script, explored.folder], text=True)
    assert shown == "(1, 4) False\n"


@pytest.mark.slow
def test_solve_reaches_a_goal_that_is_read_from_the_picture(explored, tmp_path):
    folder, out = explored.folder, str(tmp_path / "solved")
    solved = distcov.solve(folder, data=str(folder), reward=top_right, out=out, **QUICK)
    policy, env = distcov.load_policy(out), Room(noise=True, drifter=True)
    paths = [path_of(policy, env, seed) for seed in range(20)]
    assert solved.summary["method"] == "landmarks"
    assert np.mean([((path[:, 0] < 9) & (path[:, 1] > 17)).any() for path in paths]) >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_stored_without_loss_and_drives_the_plain_environment(layout, tmp_path):
    run(tmp_path / "run", {"id": ROOM, "kwargs": {"layout": layout}}, **BRIEF)
    data, env = exported(tmp_path / "run"), Room(layout)
    key = ".image" * ("dict" in layout)
    frames, steps = data[f"observations{key}"], data["steps"]
    assert frames.dtype == np.uint8
    assert (frames[1:] == data[f"next_observations{key}"][:-1])[steps[1:] > 0].all()

    *_, part = open_experience(tmp_path / "run", "run").datasets()
    first = part[part.steps == 0][-1:]
    start = env.reset(seed=int(first.seeds[0]))[0]
    assert np.array_equal(first.observations, first.spaces.observations.rows([start]))
    policy = distcov.load_cover(tmp_path / "run").policies[-1]
    assert isinstance(policy, EmbeddedPolicy)
    assert policy.probabilities([start], 0).sum() == pytest.approx(1)
    assert len(path_of(policy, env, 0, 3)) == 3


class Static(gym.Env):
    observation_space, action_space = gym.spaces.Box(0, 255, (84, 84), "B"), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(0)[0], {}

    def step(self, action):
        return self.np_random.integers(256, size=(84, 84), dtype="B"), 0.0, False, False, {}


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_of_frames_that_cannot_be_compressed_stores_each_once(axis, tmp_path):
    def stacked():
        env = gym.wrappers.FrameStackObservation(Static(), 4)
        space = gym.spaces.Box(0, 255, np.roll((4, 84, 84), axis).tolist(), np.uint8)
        return gym.wrappers.TransformObservation(env, lambda x: np.moveaxis(x, 0, axis), space)

    settings = {"algorithm": "uniform", "steps": 600, "rounds": 2, "horizon": 100}
    kept = run(tmp_path / "run", stacked, **settings).summary["experience"]
    assert 1 < kept["bytes"] / kept["steps"] / 84**2 < 1.1


def test_one_seed_gives_one_cover_across_a_resume_and_on_actors(tmp_path, monkeypatch, ray_session):
    def cover(name):
        return (tmp_path / name / "cover" / "index.json").read_text()

    run(tmp_path / "whole", **BRIEF)
    run(tmp_path / "actors", **BRIEF, actors=2)
    with monkeypatch.context() as patch:

        def stop(*_):
            raise KeyboardInterrupt

        patch.setattr("distcov.reports.terminal.Display.round", stop)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "stopped", **BRIEF)
    distcov.resume(tmp_path / "stopped", quiet=True)
    assert cover("whole") == cover("actors") == cover("stopped")


class Snapped(Room):
    """The dot moves from square to square, so that frames repeat."""

    def _draw(self):
        self.place = np.rint(self.place / 2) * 2
        return super()._draw()

    def step(self, action):
        self.place, self.steps = (self.place + 2 * self.MOVES[action]).clip(2, 8), self.steps + 1
        self.frames = [self._draw()] * 4
        return self._observation(), 0.0, False, False, {}


def test_frames_that_determine_the_next_are_their_own_landmarks(tmp_path):
    result = run(tmp_path / "run", Snapped, steps=2000, rounds=2, horizon=40)
    assert isinstance(result.cover.policies[-1].landmarks, ExactLandmarks)
    assert result.summary["landmarks"] == 16


class Masked(Room):
    def __init__(self):
        super().__init__()
        mask = gym.spaces.MultiBinary(4)
        self.observation_space = gym.spaces.Dict(action_mask=mask, image=self.observation_space)

    def _observation(self):
        frame = super()._observation()
        if not hasattr(self, "observation_space"):
            return frame
        return {"action_mask": np.int8([self.place[1] < 6, 1, 1, 0]), "image": frame}


def test_an_action_mask_is_honoured_in_the_embedding(tmp_path):
    policy = run(tmp_path / "run", Masked, **BRIEF).cover.policies[-1]
    data = exported(tmp_path / "run")
    assert data["observations.action_mask"][np.arange(700), data["actions"]].all()
    folder, out = tmp_path / "run", str(tmp_path / "solved")
    solved = distcov.solve(
        folder, env=Masked, data=str(folder), out=out, method="landmarks", **QUICK
    )
    for each in (policy, solved.policy):
        chances = each.probabilities([Masked().reset(seed=0)[0]], 0)[0]
        assert (chances[3], chances.sum()) == (0, pytest.approx(1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "linf_learned"},
        {"algorithm": "rnd"},
        {"algorithm": "linf", "planner": "reinforce"},
        {"algorithm": "directions", "rounds": 2},
        {"algorithm": "codex_landmarks", "planner": {"name": "ppo", "iterations": 1}, "rounds": 3},
        {"algorithm": "codex_w", "horizon": 3, "steps": 3000},
    ],
    ids=lambda settings: settings["algorithm"],
)
def test_other_algorithms_and_planners_work_on_an_encoder(settings, tmp_path):
    run(tmp_path / "run", **({"steps": 1000, "horizon": 20} | settings))
    cover = distcov.load_cover(tmp_path / "run")
    encoders = {id(policy.spaces.observations.encoder) for policy in cover.policies}
    assert cover.policies[-1].spaces.observations.feature_size == 16
    assert len(encoders) == 1 or settings["algorithm"] == "codex_landmarks"
    assert len(path_of(cover.policies[-1], Room(), 0, 3)) == 3


def test_a_resumed_run_keeps_its_encoder(tmp_path):
    planner = {"iterations": 1, "batch_steps": 100}
    settings = {"algorithm": {"name": "rnd", "episodes": 2}, "cells.pilot_episodes": 4}
    run(tmp_path / "run", rounds=2, horizon=20, planner=planner, **settings)
    distcov.resume(tmp_path / "run", rounds=3, quiet=True)
    policies = distcov.load_cover(tmp_path / "run").policies
    assert len({id(policy.spaces.observations.encoder) for policy in policies}) == 1 < len(policies)


def test_solve_by_a_network_on_fresh_episodes_and_on_their_file(tmp_path):
    run(tmp_path / "run", lambda: continuous(Room()), **BRIEF)
    settings = {"method": "td3", "updates": 20, "env": lambda: continuous(Room())} | QUICK
    settings["evaluation.episodes"] = 2
    first = distcov.solve(tmp_path / "run", episodes=3, out=str(tmp_path / "a"), **settings)
    again = distcov.solve(
        tmp_path / "run", data=str(tmp_path / "a"), out=str(tmp_path / "b"), **settings
    )
    paths = [path_of(each.policy, continuous(Room()), 0) for each in (first, again)]
    np.testing.assert_array_equal(*paths)
    assert (tmp_path / "a" / "data.npz").stat().st_size < 120 * 32 * 32 * 3 / 4


def test_minari_and_roll_in_take_images(tmp_path):
    import minari

    result = run(tmp_path / "run", **BRIEF)
    out = distcov.export(result.folder, episodes=2, out=tmp_path / "room-v0", actors=0, quiet=True)
    episode = minari.MinariDataset(out / "data")[0]
    assert (episode.observations.dtype, episode.observations.shape) == (np.uint8, (41, 32, 32, 3))
    assert np.isin(episode.observations[:, :20, 13, 2], 90).all()
    env = distcov.RollIn(Room(), result.cover)
    assert max(env.reset(seed=seed)[1]["roll_in_length"] for seed in range(3)) > 0


def continuous(env):
    space = gym.spaces.Box(-1, 1, (1,))
    return gym.wrappers.TransformAction(env, lambda action: min(int(2 * action[0] + 2), 3), space)


def test_a_device_alone_keeps_the_default_and_reaches_the_encoder(tmp_path):
    settings = {"steps": 700, "rounds": 2, "horizon": 40}
    with pytest.raises(InputError, match="cuda:99, but torch finds"):
        run(tmp_path / "run", **settings, **{"planner.device": "cuda:99"})
    summary = run(tmp_path / "run", **settings, **{"planner.device": "cpu"}).summary
    assert (summary["algorithm"], summary["planner"]) == ("codex_landmarks", "exact")


def test_a_run_whose_cover_reads_pixels_as_numbers_goes_on_so(tmp_path):
    """As the runs of the first release do, whose config has no `env.images`."""
    run(tmp_path / "run", algorithm="uniform", rounds=1, horizon=5, **{"env.images": False})
    config = tmp_path / "run" / "config.yaml"
    config.write_text(config.read_text().replace("  images: false\n", ""))
    distcov.resume(tmp_path / "run", rounds=2, quiet=True)
    assert not distcov.load_cover(tmp_path / "run").policies[0].spaces.observations.images


def test_disk_use_is_stated_at_the_start(tmp_path, capsys):
    settings = {"algorithm": "uniform", "steps": 1000, "horizon": 100, "rounds": 2, "quiet": False}
    result = run(tmp_path / "run", Static, **settings)
    shown = "".join(capsys.readouterr())
    assert shown.index("will take about 7.2 MB of disk") < shown.index("round 1")
    assert result.summary["experience"]["bytes"] == pytest.approx(7.2e6, rel=0.02)


def test_a_run_that_would_not_fit_is_refused_with_numbers_and_a_setting(tmp_path, monkeypatch):
    settings = {"horizon": 100, "algorithm": "codex_landmarks", "cells.pilot_episodes": 1}
    with pytest.raises(InputError, match=r"at least 1,600.0 GB of memory.*grows with --steps"):
        run(tmp_path / "run", Static, steps=10**10, **settings)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=2e8))
    with pytest.raises(InputError, match=r"take 72\d.\d MB of disk.*200.0 MB free.*max_gb"):
        run(tmp_path / "run", Static, steps=10**5, **settings)
    monkeypatch.setattr(capacity, "free_memory", lambda: 1e9)
    with pytest.raises(InputError, match=r"1.0 GB is free.*grows with --horizon"):
        run(tmp_path / "run", Static, **settings | {"horizon": 10**5, "algorithm": "uniform"})
    assert not (tmp_path / "run").exists()

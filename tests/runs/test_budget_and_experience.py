"""Every algorithm keeps to `steps`, and its experience is what the environment saw."""

import re
from collections import Counter
from typing import ClassVar, Literal

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.algorithms.algorithm import Algorithm, Round
from distcov.config.layers import load_config
from distcov.errors import InputError
from distcov.policies import Cover, UniformPolicy
from distcov.setup.resolve import set_up
from distcov.storage.locations import child
from tests.small import Ladder, cover_bytes, experience_bytes, experience_of


class Tallied(gym.Env):
    """A noisy walk with no bounds, so that it needs a pilot. It ends early past 2."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,))
    action_space = gym.spaces.Discrete(2)
    taken: ClassVar[Counter] = Counter()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = np.float32([options["start"] if options else 0])
        return self.place, {}

    def step(self, action):
        before = self.place
        self.place = np.float32(before + action - 0.5 + self.np_random.normal(0, 0.3))
        self.taken[before.item(), action, self.place.item(), 3.0 * action] += 1
        return self.place, 3.0 * action, bool(self.place > 2), False, {}


NEURAL = {"name": "neural", "steps": 20}
TINY = {"name": "ppo", "iterations": 1, "batch_steps": 50}
CASES = {
    "default": {"rounds": 12},
    "uniform": {"algorithm": "uniform", "rounds": 5},
    "linf": {"algorithm": "linf"},
    "maxent": {"algorithm": "maxent", "planner": {"name": "reinforce", "rollout_steps": 20}},
    "pushforward": {"algorithm": "pushforward"},
    "linf_learned": {"algorithm": {"name": "linf_learned", "round_updates": 4, "batch_updates": 1}},
    "rnd": {"algorithm": "rnd"},
    "directions": {"algorithm": {"name": "directions", "hidden": [8]}, "rounds": 6},
    "codex": {"algorithm": {"name": "codex", "model": NEURAL}, "planner": TINY, "rounds": 2},
    "codex_w": {"algorithm": "codex_w", "steps": 6000},
    "codex_w-ppo": {"algorithm": "codex_w", "planner": "ppo", "steps": 6000},
    "codex_w-literal": {"algorithm": {"name": "codex_w", "mode": "literal"}, "steps": 6000},
    "rllib": {"algorithm": "linf", "planner": {"name": "rllib", "algorithm": "dqn"}, "rounds": 2},
}


def as_counter(data):
    columns = data.observations[:, 0], data.actions, data.next_observations[:, 0], data.rewards
    return Counter(zip(*(column.tolist() for column in columns), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_experience_is_every_step_and_they_fit_the_budget(case, run_in, request):
    if case == "rllib":
        request.getfixturevalue("ray_session")
    settings = {"env": Tallied, "horizon": 5, "steps": 1500} | CASES[case]
    Tallied.taken.clear()
    result = run_in("run", **settings)
    assert as_counter(experience_of(result.folder)) == Tallied.taken
    assert result.summary["env_steps"] == Tallied.taken.total() <= settings["steps"]
    assert Tallied.taken.total() > 0.4 * settings["steps"]
    assert "notices" not in result.summary


@pytest.mark.parametrize("case", CASES)
def test_a_small_budget_is_refused_with_the_least_that_would_do(case):
    def sized(steps):
        return set_up(
            load_config(None, {"env": Tallied, "horizon": 5, **CASES[case], "steps": steps})
        )

    with pytest.raises(InputError, match="steps is 3, which is too few") as refusal:
        sized(3)
    least = int(re.search(r"--steps=(\d+)", str(refusal.value))[1])
    assert sized(least).config.steps == least
    with pytest.raises(InputError, match=f"--steps={least}"):
        sized(least - 1)


@pytest.mark.parametrize("preset", ["mountaincar", "paper-pendulum", "deepsea", "lock"])
def test_a_presets_sizes_yield_to_a_budget_and_given_ones_do_not(preset):
    assert set_up(load_config(preset, {"steps": 100_000})).config.steps == 100_000
    with pytest.raises(InputError, match=r"too few for .* in 9,000 rounds"):
        set_up(load_config(preset, {"steps": 100_000, "rounds": 9000}))


def test_a_large_budget_buys_more_rounds_of_the_usual_size():
    setup = set_up(load_config("mountaincar", {"steps": 10_000_000}))
    assert (setup.config.planner.iterations, setup.config.planner.batch_steps) == (12, 6400)
    assert setup.problem.rounds == (10_000_000 + 76_800) // (76_800 + 20_000)


def test_rounds_go_on_while_short_episodes_leave_steps_over(run_in):
    settings = {"horizon": 100, "algorithm": "linf", "evaluation": {"episodes": 5, "every": 99}}
    summary = run_in("run", env=Ladder, steps=4000, **settings).summary
    assert 2000 < summary["env_steps"] <= 4000
    assert summary["rounds"] >= 4  # full episodes would have paid for two
    assert summary["evaluation_episodes"] > summary["states_visited"] > 0


def test_compiled_rollouts_are_stored_as_the_environment_would_step_them(run_in):
    for preset, plain in (("mountaincar", "MountainCarContinuous-v0"), ("pendulum", "Pendulum-v1")):
        planner = {"name": "reinforce", "updates": 2, "hidden": [8]}
        result = run_in(preset, preset, planner=planner, rounds=2, algorithm={"episodes": 1})
        data, env = experience_of(result.folder), gym.make(plain).unwrapped
        assert (len(data), data.wider_starts.sum()) == (result.summary["env_steps"], 800)
        env.reset()
        for row in range(0, len(data), 7):
            x = data.observations[row]
            env.state = x.copy() if len(x) == 2 else np.array([np.arctan2(x[1], x[0]), x[2]])
            arrival, reward, *_ = env.step(np.float32([data.actions[row] - 1]))
            expected = [*data.next_observations[row], data.rewards[row]]
            np.testing.assert_allclose([*arrival, reward], expected, atol=1e-4)


def test_episodes_from_a_wider_start_are_marked_and_evaluation_stays_out(run_in, tmp_path):
    env = {"env": Tallied, "env.training_reset_options": {"start": -9}, "horizon": 5}
    env["algorithm"] = "linf"
    result = run_in("run", **env, planner=TINY, rounds=2, evaluation={"episodes": 20})
    path = distcov.export(result.folder, source="experience", out=tmp_path / "a.npz", env=Tallied)
    data = np.load(path)
    first = data["steps"] == 0
    assert len(first) == result.summary["env_steps"]
    assert (data["wider_starts"][first] == (data["observations"][first, 0] == -9)).all()
    assert set(data["members"]) == {-1, 0, 1}


def test_minari_gets_the_experience_too(run_in, tmp_path):
    import minari

    folder = run_in("run", "maze", steps=1000).folder
    out = distcov.export(folder, source="experience", out=tmp_path / "maze-v0", quiet=True)
    episodes = list(minari.MinariDataset(out / "data").iterate_episodes())
    arrivals = np.concatenate([episode.observations[1:] for episode in episodes])
    np.testing.assert_array_equal(arrivals, experience_of(folder).next_observations)
    with pytest.raises(InputError, match="leave out --episodes"):
        distcov.export(folder, source="experience", episodes=3, out=tmp_path / "a.npz")


@pytest.mark.parametrize("off", ["off", False])
def test_with_the_experience_off_there_is_none_and_the_cover_is_the_same(off, run_in):
    small = {"steps": 1000, "rounds": 3}
    kept, bare = run_in("on", "maze", **small), run_in("off", "maze", **small, experience=off)
    assert cover_bytes(kept.folder) == cover_bytes(bare.folder)
    assert not (bare.folder / "experience").exists()
    with pytest.raises(InputError, match="has no experience"):
        distcov.solve(bare.folder, data=str(bare.folder))


def test_a_store_gets_the_experience_in_pieces_and_gives_it_back(run_in, tmp_path):
    uri, settings = child("memory://runs", tmp_path.name), {"steps": 1000, "rounds": 2}
    quick = {"actors": 0, "wandb": "disabled", "evaluation": {"episodes": 0}, "quiet": True}
    distcov.run("maze", **settings, **quick, out=uri)
    distcov.resume(uri, steps=2000, quiet=True)
    local = run_in("local", "maze", **settings).folder
    distcov.resume(local, steps=2000, quiet=True)
    data = np.load(distcov.export(uri, source="experience", out=tmp_path / "a.npz", quiet=True))
    np.testing.assert_array_equal(data["observations"], experience_of(local).observations)
    assert len(data["steps"]) == 2000


@pytest.mark.parametrize(
    "settings", [{"rounds": 6}, {"algorithm": "linf"}], ids=["default", "linf"]
)
def test_the_saved_config_repeats_the_run_and_a_resume_spends_a_raised_budget(settings, run_in):
    first = run_in("first", env=Tallied, horizon=5, steps=600, **settings)
    again = run_in("again", first.folder / "config.yaml", env=Tallied)
    assert cover_bytes(first.folder) == cover_bytes(again.folder)
    assert experience_bytes(first.folder) == experience_bytes(again.folder)

    longer = distcov.resume(first.folder, env=Tallied, steps=1200, quiet=True).summary
    assert 900 < longer["env_steps"] == len(experience_of(first.folder)) <= 1200
    with pytest.raises(InputError, match="--steps must be above that"):
        distcov.resume(first.folder, env=Tallied, steps=700)
    with pytest.raises(InputError, match="--steps"):
        distcov.resume(first.folder, env=Tallied, rounds=900)


def test_a_resume_says_so_if_the_raised_budget_buys_no_round(run_in, capsys):
    first = run_in("first", env=Tallied, horizon=5, steps=600, algorithm="linf")
    assert distcov.resume(first.folder, env=Tallied, steps=601).summary["env_steps"] <= 600
    assert "No round was added" in "".join(capsys.readouterr())


@pytest.mark.slow
def test_a_sweep_sizes_its_runs_as_a_single_run_is_sized(run_in, tmp_path):
    settings = {"horizon": 10, "steps": 1000, "wandb": "disabled", "evaluation": {"episodes": 0}}
    grid = {"algorithm": ["linf", "codex_landmarks"]}
    distcov.sweep(
        "mountaincar", **settings, grid=grid, parallel=0, out=tmp_path / "all", quiet=True
    )
    alone = run_in("alone", "mountaincar", **settings)
    assert cover_bytes(tmp_path / "all" / "linf-seed0") == cover_bytes(alone.folder)
    assert "cells_in_data,env_steps,1000" in (tmp_path / "all" / "report-curves.csv").read_text()


class Spendthrift(Algorithm):
    """Says nothing of its cost."""

    name: Literal["spendthrift"] = "spendthrift"
    planners: ClassVar[tuple[str, ...]] = ()

    def run(self, problem, sampler, state=None):
        policy = UniformPolicy(problem.spaces)
        for index in range(2 * problem.rounds):
            sampler.collect(policy, 2, problem.seed.child(index))
            if index % 2:
                yield Round(Cover.uniform([policy]))


def test_an_algorithm_of_ones_own_ends_before_it_would_pass_the_budget(run_in):
    result = run_in("run", env="distcov/Maze-v0", algorithm=Spendthrift(), steps=550)
    assert (result.summary["rounds"], result.summary["env_steps"]) == (2, 500)
    assert len(experience_of(result.folder)) == 500
    assert "ends after round 2" in result.summary["notices"][0]

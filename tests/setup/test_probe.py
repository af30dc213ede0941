"""What batching takes for granted is tried first, and a run says what it found."""

import json
import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import NormalizeObservation, NormalizeReward, TransformObservation

import distcov
from distcov.config.layers import load_config
from distcov.planners.planner import NoPlanner
from distcov.runs.check import check
from distcov.setup.resolve import set_up
from tests.envs import rooms
from tests.envs.rooms import Rooms, exported, false_transitions

SMALL = {"horizon": 10, "steps": 300, "algorithm": "uniform"}


def setup_of(env, **settings):
    return set_up(load_config(None, {"env": env, **SMALL, **settings}))


@pytest.mark.parametrize(
    ("env", "cause"),
    [
        (rooms.SharedBody, "share a simulator"),
        (rooms.SharedAndUnseeded, "Nor can a replay show"),
        (rooms.OneLicence, "raised OSError: the licence is in use"),
        (rooms.LastOneWins, "raised ConnectionError: not connected"),
    ],
)
def test_a_simulator_for_one_gives_true_data_in_every_command(env, cause, run_in, tmp_path, capsys):
    Rooms.steps = 0
    result = run_in("run", env=env, **SMALL, quiet=False)
    (warning,) = result.summary["warnings"]
    assert cause in warning
    assert "each process runs one instance" in warning
    assert warning in capsys.readouterr().out
    assert result.summary["env_steps"] == Rooms.steps == 300

    assert false_transitions(exported(result.folder)) == 0
    assert false_transitions(exported(result.folder, "all.npz", source="experience")) == 0
    assert Rooms.steps == 300 + 12 * 10  # export does not probe again
    if env is rooms.SharedBody:
        solved = distcov.solve(
            result.folder, episodes=20, evaluation={"episodes": 2}, out=tmp_path / "solved"
        )
        assert false_transitions(np.load(solved.folder / "data.npz")) == 0
        assert warning in capsys.readouterr().out
    assert check(load_config(None, {"env": env, "actors": 0, **SMALL})).warnings == [warning]


def test_a_run_without_a_record_is_probed_when_it_is_opened(run_in):
    folder = run_in("run", env=rooms.SharedBody, **SMALL).folder
    (folder / "environment.json").unlink()
    assert false_transitions(exported(folder)) == 0


def test_one_episode_in_a_task_never_opens_a_second_instance(run_in):
    class Counted(Rooms):
        open = most = 0

        def __init__(self):
            super().__init__()
            Counted.open += 1
            Counted.most = max(Counted.most, Counted.open)

        def close(self):
            Counted.open -= 1

    env = {"id": Counted, "task_episodes": 1}
    summary = run_in("run", env=env, **SMALL, evaluation={"episodes": 2}).summary
    assert (Counted.most, Counted.open, summary.get("warnings")) == (1, 0, None)


def test_rllib_gets_one_instance_in_each_runner(monkeypatch):
    monkeypatch.setattr("distcov.planners.rllib.RllibSettings.build", lambda *_: NoPlanner())
    setup = setup_of(rooms.SharedBody, algorithm="linf", planner="rllib", steps=None)
    assert setup.config.planner.config == {"num_envs_per_env_runner": 1}


class Centred(gym.ObservationWrapper):
    mean = 0.0

    def observation(self, observation):
        self.mean += (observation - self.mean) / 100
        return np.abs(observation - self.mean)


class SharedMean(gym.ObservationWrapper):
    mean = 0.0

    def observation(self, observation):
        SharedMean.mean += (observation - self.mean) / 100
        return np.abs(observation - self.mean)


class NoisyCentred(Centred):
    def observation(self, observation):
        return jitter(super().observation(observation))


@pytest.mark.parametrize(
    "wrapper", [NormalizeObservation, NormalizeReward, Centred, SharedMean, NoisyCentred]
)
def test_a_wrapper_with_running_statistics_is_refused(wrapper, run_in, tmp_path):
    env = {"id": Rooms, "wrappers": [wrapper, "RecordEpisodeStatistics"]}
    cause = f"the wrapper {wrapper.__name__} keeps running statistics"
    with pytest.raises(distcov.InputError, match=cause):
        run_in("run", env=env, **SMALL)
    with pytest.raises(distcov.InputError, match=cause):
        check(load_config(None, {"env": env, **SMALL}))
    assert not (tmp_path / "run").exists()


class Jittery(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng(0)

    def observation(self, observation):
        return np.float32(observation * self.rng.uniform(0.9, 1))


def with_a_closure(env):
    rng = np.random.default_rng()
    return TransformObservation(env, lambda seen: np.float32(seen * rng.uniform(0.9, 1)), None)


def with_the_global_generator(env):
    return TransformObservation(env, lambda seen: np.float32(seen * random.uniform(0.9, 1)), None)


def jitter(seen):
    return np.float32(seen * np.random.uniform(0.9, 1))  # noqa: NPY002


class CallsAHelper(gym.ObservationWrapper):
    def observation(self, observation):
        return jitter(observation)


class RemembersItsNoise(CallsAHelper):
    steps = 0

    def observation(self, observation):
        self.steps, self.last = self.steps + 1, super().observation(observation)
        return self.last


def with_a_new_generator(env):
    return TransformObservation(env, lambda seen: seen * np.random.default_rng().random(), None)


NOISY = [Jittery, with_a_closure, with_the_global_generator, with_a_new_generator]


@pytest.mark.parametrize("wrapper", [*NOISY, CallsAHelper, RemembersItsNoise])
def test_a_wrapper_that_only_adds_noise_is_named_and_runs(wrapper):
    setup = setup_of({"id": Rooms, "wrappers": [wrapper]})
    assert "draws random numbers that reset() does not seed" in setup.warnings[0]
    assert setup.environment.task_episodes == 8


def test_a_run_that_began_with_running_statistics_goes_on(run_in, monkeypatch):
    env = {"id": Rooms, "wrappers": [Centred]}
    with monkeypatch.context() as patch:
        patch.setattr("distcov.setup.probe.keeps_statistics", lambda *_, **__: False)
        folder = run_in("run", env=env, **SMALL).folder
    (folder / "environment.json").unlink()  # so that it is probed again
    assert exported(folder)["steps"].max() == 9
    assert distcov.resume(folder, steps=500, quiet=True).summary["env_steps"] == 500


def test_the_environments_global_draws_do_not_excuse_a_wrapper():
    class Draws(Rooms):
        def observe(self):
            random.random()
            return super().observe()

    with pytest.raises(distcov.InputError, match="SharedMean keeps running statistics"):
        setup_of({"id": Draws, "wrappers": [SharedMean]})


def test_frozen_statistics_are_no_cause_for_a_warning():
    def frozen():
        env = NormalizeObservation(Rooms())
        env.update_running_mean = False
        return env

    assert setup_of(frozen).warnings == ()


def test_running_statistics_are_found_over_an_environment_that_does_not_repeat():
    with pytest.raises(distcov.InputError, match="NormalizeObservation"):
        setup_of(lambda: NormalizeObservation(rooms.SharedAndUnseeded()))


class Upstairs(Rooms):
    def observe(self):
        return super().observe() + 100


def test_cells_follow_observations_that_are_outside_their_box(run_in):
    settings = SMALL | {"horizon": 40, "steps": 2000, "evaluation": {"episodes": 30}}
    result = run_in("run", env=Upstairs, **settings)
    assert result.summary["states_visited"] == 10
    (warning,) = json.loads((result.folder / "summary.json").read_text())["warnings"]
    assert "outside its bounds of 0 to 9" in warning
    assert distcov.resume(result.folder, quiet=True).summary["warnings"] == [warning]

    given = setup_of(Upstairs, cells={"low": 0, "high": 9})
    assert "never left one cell" in given.warnings[1]


def test_only_the_bound_that_was_crossed_moves():
    class Cellar(Rooms):
        observation_space = gym.spaces.Box(4, 50, (1,))

    (axis,) = setup_of(Cellar, horizon=20, steps=None).problem.cells.axes
    assert (axis.low, axis.high) == (0, 50)


def test_a_bound_that_is_crossed_late_is_told_at_the_end(run_in):
    class Late(Rooms):
        def observe(self):
            return super().observe() + 20 * (Rooms.steps > 200)

    Rooms.steps = 0
    (warning,) = run_in("run", env=Late, **SMALL).summary["warnings"]
    assert "outside its bounds" in warning


def test_cartpole_without_a_time_limit_is_not_cut_at_its_first_step(run_in):
    env = {"id": "CartPole-v1", "kwargs": {"max_episode_steps": -1}}
    result = run_in("run", env=env, **SMALL | {"horizon": 100, "steps": 500})
    assert "vector version of CartPole-v1 is not used" in result.summary["warnings"][0]
    data = exported(result.folder)
    assert (data["terminations"].sum(), data["truncations"].sum()) == (12, 0)


@pytest.mark.parametrize(
    ("single", "inside", "difference"),
    [
        (Rooms, Rooms, None),
        (Rooms, lambda: Rooms(stride=2), "other observations"),
        (Rooms, lambda: gym.wrappers.TransformReward(Rooms(), np.negative), "other rewards"),
        (Rooms, lambda: gym.wrappers.TimeLimit(Rooms(), 7), "another time limit"),
        (Rooms, lambda: gym.wrappers.ReshapeObservation(Rooms(), (1, 1)), "observation space"),
        (rooms.SharedBody, rooms.SharedBody, "share a simulator"),
    ],
)
def test_a_vector_version_is_used_only_if_it_agrees(
    single, inside, difference, run_in, monkeypatch
):
    def vector(num_envs):
        return SyncVectorEnv([inside] * num_envs)

    spec = gym.envs.registration.EnvSpec("Rooms-v0", single, vector_entry_point=vector)
    monkeypatch.setitem(gym.registry, spec.id, spec)
    result = run_in("run", env=spec.id, **SMALL)
    assert setup_of(spec.id).environment.form == ("loop" if difference else "vector")
    assert [difference in each for each in result.summary.get("warnings", [])] == [True] * bool(
        difference
    )
    for data in exported(result.folder), exported(result.folder, "all.npz", source="experience"):
        assert (false_transitions(data), data["steps"].max()) == (0, 9)
        assert (data["rewards"] == data["next_observations"][:, 0]).all()


@pytest.mark.parametrize("name", ["Acrobot-v1", "CartPole-v1", "Blackjack-v1", "Pendulum-v1"])
def test_sound_environments_are_probed_briefly_and_without_alarm(name):
    setup = setup_of(name, horizon=None, steps=None, cells={"pilot_steps": 30})
    assert (setup.warnings, setup.environment.one_instance) == ((), False)
    assert 30 < setup.pilot.env_steps == sum(piece.steps for piece in setup.pilot_pieces) < 300

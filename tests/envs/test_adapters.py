import re
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces as gs
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from distcov.envs import EnvSettings, open_environment
from distcov.envs.builtin.classic import MountainCar
from distcov.errors import RunError
from tests.envs.toys import Chain, Walk, opened

STAY, GO = 0, 2


def rng():
    return np.random.default_rng(0)


@pytest.fixture
def register():
    before = dict(gym.registry)
    yield gym.register
    gym.registry.clear()
    gym.registry.update(before)


@pytest.mark.parametrize("ending", [(True, False), (False, True), (True, True)])
def test_an_episode_ends_on_its_final_observation_and_is_left_alone(ending):
    batch = opened(partial(Chain, ending)).batched()
    assert batch.reset(2, rng()).tolist() == [[0], [0]]
    outcomes = [batch.step(np.array([GO, second])) for second in (STAY, GO, GO, GO, GO)]

    rows, rewards, terminated, truncated = (np.array(part) for part in zip(*outcomes, strict=True))
    assert rows[..., 0].T.tolist() == [[1, 2, 3, 3, 3], [0, 1, 2, 3, 3]]
    assert rewards.sum(axis=0).tolist() == [3, 4]
    for flags, expected in zip((terminated, truncated), ending, strict=True):
        assert np.argwhere(flags).tolist() == ([[2, 0], [3, 1]] if expected else [])
    assert batch.hidden_states().tolist() == [3, 3]


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_a_vector_version_never_shows_a_transition_across_its_reset(mode, register):
    def vector(num_envs):
        return SyncVectorEnv([Chain] * num_envs, autoreset_mode=mode)

    register("Chain-v0", Chain, vector_entry_point=vector)
    environment = open_environment(EnvSettings(id="Chain-v0"))
    assert environment.form == ("loop" if mode is AutoresetMode.DISABLED else "vector")
    batch = environment.batched()
    batch.reset(2, rng())
    outcomes = [batch.step(np.array([GO, second])) for second in (STAY, GO, GO, GO)]
    assert [outcome.observations[0, 0] for outcome in outcomes[:3]] == [1, 2, 3]
    assert [outcome.observations[1, 0] for outcome in outcomes] == [0, 1, 2, 3]
    assert outcomes[2].terminated.tolist() == [True, False]


def test_cartpoles_own_vector_version_is_used_unless_a_wrapper_is_in_the_way():
    def form(**settings):
        return open_environment(EnvSettings(id="CartPole-v1", **settings)).form

    assert form() == "vector"
    assert form(vectorize=False) == form(wrappers=["TimeAwareObservation"]) == "loop"


@pytest.mark.parametrize("name", ["CartPole-v1", "Pendulum-v1", "distcov/Pendulum-v0"])
def test_a_limit_shorter_than_the_horizon_truncates_with_a_notice(name):
    environment = open_environment(EnvSettings(id=name, kwargs={"max_episode_steps": 3}), 10)
    batch = environment.batched()
    batch.reset(1, rng())
    assert [batch.step(np.array([1])).truncated[0] for _ in range(3)] == [False, False, True]
    assert "after 3 steps" in environment.notices[0]


@pytest.mark.parametrize("shared", [None, np.zeros(2, np.float32)], ids=["own", "shared"])
def test_a_reused_observation_array_is_copied(shared):
    batch = opened(partial(Walk, buffer=shared)).batched()
    batch.reset(3, rng())
    rows = [batch.step(np.zeros(3, int)).observations for _ in range(4)]
    assert len(np.unique(np.concatenate(rows), axis=0)) == 12


@pytest.mark.parametrize("name", ["CartPole-v1", "Taxi-v3", "distcov/MountainCar-v0"])
def test_a_task_depends_on_its_seed_and_not_on_earlier_tasks(name):
    def play(batch, seed, episodes=5):
        first = batch.reset(episodes, np.random.default_rng(seed), training=True)
        return [first] + [batch.step(np.ones(episodes, int)).observations for _ in range(6)]

    environment = open_environment(EnvSettings(id=name))
    used = environment.batched()
    play(used, 1, episodes=8)
    assert not np.array_equal(play(used, 2), play(used, 3))
    np.testing.assert_array_equal(play(used, 3), play(environment.batched(), 3))


def test_reset_options_reach_batches_and_plain_environments():
    environment = opened(Chain, reset_options={"start": 11}, training_reset_options={"start": 12})
    assert environment.batched().reset(1, rng()).tolist() == [[1]]
    assert environment.batched().reset(1, rng(), training=True).tolist() == [[2]]
    assert environment.plain().reset()[0] == 11
    assert environment.plain(training=True).reset()[0] == 12


class Faulty(Walk):
    """Misbehaves at step 2 of an episode whose seed is odd."""

    def __init__(self, fault):
        super().__init__()
        self.observation_space = gs.Dict(place=self.observation_space, room=gs.Discrete(2, start=5))
        self.fault = fault

    def reset(self, *, seed=None, options=None):
        self.steps_left = 2 if seed % 2 else -1
        return super().reset(seed=seed)

    def step(self, action):
        self.steps_left -= 1
        result = super().step(action)
        return self.fault(*result) if self.steps_left == -1 else result

    def observe(self):
        return {"place": super().observe(), "room": 5}


def with_field(**fields):
    return lambda observation, *rest: ({**observation, **fields}, *rest)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda *_: 1 / 0, r"raised ZeroDivisionError: division by zero\n.*test_adapters.py"),
        (with_field(place=[0, np.nan]), r"NaN in place\[1\]"),
        (with_field(place=[np.inf, 0]), r"inf in place\[0\]"),
        (with_field(place=[0, 0, 0]), r"shape \(3,\), but its space has \(2,\)"),
        (with_field(place=0.0), r"shape \(\), but"),
        (with_field(room=7), "7 in room, which is outside its space"),
        (with_field(room=5.5), "5.5 in room, which is outside its space"),
        (with_field(room=None), "not made of numbers"),
        (lambda _, *rest: ({"room": 5}, *rest), "lacks the field 'place'"),
        (lambda observation, _, *rest: (observation, np.nan, *rest), "the reward NaN"),
        (lambda observation, _, *rest: (observation, [1, 2], *rest), "not one number"),
        (lambda *result: result[:3] + result[4:], "4 values from step"),
        (lambda *_: None, "returned NoneType from step"),
    ],
)
def test_a_fault_is_told_with_the_step_and_a_seed_that_repeats_it(fault, message):
    batch = opened(partial(Faulty, fault)).batched()
    batch.reset(6, rng())
    batch.step(np.zeros(6, int))
    batch.step(np.zeros(6, int))
    with pytest.raises(RunError, match=message) as caught:
        batch.step(np.zeros(6, int))
    seed = re.search(r"at step 2 of the episode with seed (\d+)", str(caught.value))[1]
    assert int(seed) % 2
    assert "loop_batch" not in str(caught.value)


def test_the_old_interface_is_named_even_under_gymnasiums_wrappers(register):
    class OldStep(Chain):
        def step(self, action):
            return 10, 0.0, False, {}

    class OldReset(Chain):
        def reset(self, *, seed=None, options=None):
            return 10

    register("Old-v0", OldStep, max_episode_steps=5)
    batch = open_environment(EnvSettings(id="Old-v0")).batched()
    batch.reset(1, rng())
    with pytest.raises(RunError, match="4 values from step"):
        batch.step(np.array([0]))
    with pytest.raises(RunError, match=r"in reset.*pair \(observation, info\)"):
        opened(OldReset).batched().reset(1, rng())


def test_a_fault_in_an_array_environment_is_told_too():
    class Broken(MountainCar):
        def observe(self, state, step, rng):
            return super().observe(state, step, rng) * (np.nan if step == 1 else 1)

    batch = opened(Broken).batched()
    batch.reset(2, rng())
    with pytest.raises(RunError, match=r"at step 0 of the batch with seed \d+.*NaN"):
        batch.step(np.array([0, 1]))

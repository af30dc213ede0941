import pickle
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import RecordEpisodeStatistics, TimeAwareObservation, TimeLimit

import distcov
from distcov import Cover, InputError, RollIn, StepCovers
from distcov.policies import TablePolicy, UniformPolicy
from distcov.spaces import Spaces


class Corridor(gym.Env):
    """Action 1 moves on and action 0 stays. It ends at `end`, and counts all its steps."""

    observation_space, action_space = gym.spaces.Discrete(50), gym.spaces.Discrete(2)

    def __init__(self, end=49):
        self.end, self.steps, self.resets = end, 0, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.resets = (options or {}).pop("start", 0), self.resets + 1
        return self.place, {"place": self.place}

    def step(self, action):
        self.place, self.steps = self.place + int(action), self.steps + 1
        return self.place, 1.0, self.place >= self.end, False, {"place": self.place}


SPACES = Spaces.of(Corridor.observation_space, Corridor.action_space)
STAY, GO = (TablePolicy(SPACES, np.full((50, 50), action)) for action in (0, 1))


def starts(env, count, seed=0, **arguments):
    return [env.reset(seed=None if n else seed, **arguments) for n in range(count)]


def uniform_in(env):
    return UniformPolicy(Spaces.of(env.observation_space, env.action_space))


def test_one_member_plays_each_roll_in_as_often_as_its_weight():
    env = RollIn(Corridor(), Cover(np.array([0.25, 0.75]), (STAY, GO)), max_steps=4, plain_share=0)
    places, infos = zip(*starts(env, 600), strict=True)
    places, lengths = np.array(places), np.array([info["roll_in_length"] for info in infos])
    assert np.bincount(lengths) / 600 == pytest.approx([0.2] * 5, abs=0.06)
    assert ((places == 0) | (places == lengths)).all()
    assert (places == 0)[lengths > 0].mean() == pytest.approx(0.25, abs=0.06)
    assert [info["place"] for info in infos] == places.tolist()


@pytest.mark.parametrize(
    ("settings", "share"), [({}, 0.5), ({"plain_share": 0.2}, 0.2), ({"plain_share": 1}, 1)]
)
def test_a_share_of_episodes_starts_plainly_however_often_roll_ins_fail(settings, share):
    env = RollIn(Corridor(end=40), GO, max_steps=300, **settings)
    infos = [info for _, info in starts(env, 500)]
    assert np.mean([info["place"] == 0 for info in infos]) == pytest.approx(share, abs=0.06)
    assert np.mean([info["roll_in_steps"] == 0 for info in infos]) == pytest.approx(share, abs=0.06)


def test_a_per_step_cover_leads_to_a_step_with_its_mixture():
    cover = StepCovers(tuple(Cover.uniform([policy]) for policy in (STAY, GO, STAY, GO)))
    found = {(i["roll_in_length"], place) for place, i in starts(RollIn(Corridor(), cover), 50)}
    assert found == {(0, 0), (1, 1), (2, 0), (3, 3)}


def test_a_roll_in_that_ends_the_episode_is_tried_again_and_counted():
    core = Corridor(end=8)
    env = RollIn(core, GO, max_steps=30, plain_share=0)
    places, infos = zip(*starts(env, 100, options={"start": 5}), strict=True)
    assert set(places) == {5, 6, 7}
    for place, info in zip(places, infos, strict=True):
        assert info["roll_in_steps"] == 3 * (info["roll_in_tries"] - 1) + place - 5
    assert sum(info["roll_in_steps"] for info in infos) == env.total_roll_in_steps == core.steps
    assert sum(info["roll_in_tries"] for info in infos) == core.resets > 200


def test_after_the_last_try_an_episode_starts_plainly():
    env = RollIn(Corridor(end=1), GO, max_steps=10**6, max_tries=3, plain_share=0)
    report = {"roll_in_steps": 3, "roll_in_tries": 4, "roll_in_length": 0}
    assert env.reset(seed=0) == (0, {"place": 0, **report})
    assert env.step(1)[4] == {"place": 1, **report}


@pytest.mark.parametrize("restart", [None, False])
def test_the_time_limit_counts_from_the_learners_first_step(restart):
    env, lengths = RollIn(TimeLimit(Corridor(), 6), GO, restart_limit=restart, plain_share=0), set()
    for seed in range(40):
        length, steps = env.reset(seed=seed)[1]["roll_in_length"], 1
        while not env.step(0)[3]:
            steps += 1
        assert steps == (6 if restart is None else 6 - length)
        lengths.add(length)
    assert lengths == set(range(6 if restart is None else 4))


def test_a_clock_in_the_observation_stays_inside_its_space():
    inner = TimeAwareObservation(gym.make("MountainCar-v0", max_episode_steps=6))
    env = RollIn(inner, uniform_in(inner))
    for seed in range(5):
        env.reset(seed=seed)
        while not (result := env.step(0))[3]:
            pass
        assert result[0][-1] == 6


def test_a_seed_repeats_the_starts_also_in_a_copy():
    env = RollIn(gym.make("FrozenLake-v1"), uniform_in(gym.make("FrozenLake-v1")), plain_share=0.2)
    first = starts(env, 10, seed=3)
    for same in (env, deepcopy(env), pickle.loads(pickle.dumps(env)), env.spec.make()):
        assert starts(same, 10, seed=3) == first
    assert starts(env, 10, seed=4) != first


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["MountainCar-v0", "Pendulum-v1", "FrozenLake-v1"])
def test_it_passes_both_environment_checkers(name):
    from stable_baselines3.common import env_checker

    env = RollIn(gym.make(name), uniform_in(gym.make(name)), max_steps=20)
    check_env(env, skip_render_check=True)
    env_checker.check_env(env)


def test_a_result_and_a_folder_bring_their_horizon(run_in):
    result = run_in("run", env=Corridor, horizon=7, algorithm="uniform", rounds=1)
    for given in (result, result.folder, str(result.folder)):
        assert RollIn(Corridor(), given).max_steps == 6
    cover = distcov.load_cover(result.folder)
    assert RollIn(TimeLimit(Corridor(), 20), cover).max_steps == 19


def test_statistics_that_would_count_the_roll_ins_get_a_warning():
    with pytest.warns(UserWarning, match="RecordEpisodeStatistics is inside RollIn"):
        RollIn(RecordEpisodeStatistics(Corridor()), GO)


@pytest.mark.parametrize(
    ("env", "cover", "settings", "cause"),
    [
        ("MountainCar-v0", GO, {}, "one gymnasium.Env, not a str"),
        (gym.vector.SyncVectorEnv([Corridor]), GO, {}, "not a SyncVectorEnv"),
        (gym.make("MountainCar-v0"), GO, {}, r"observation space Discrete.*has Box"),
        (Corridor(), None, {}, "not a NoneType"),
        (Corridor(), "no/such/run", {}, "no/such/run"),
        (Corridor(), GO, {"max_steps": -1}, "max_steps should be a whole number"),
        (Corridor(), GO, {"plain_share": 1.5}, "plain_share should be a number from 0 to 1"),
        (Corridor(), GO, {"plain_share": np.nan}, "plain_share should be a number from 0 to 1"),
        (Corridor(), GO, {"plain_share": "half"}, "plain_share should be a number from 0 to 1"),
        (Corridor(), GO, {"max_tries": 1.5}, "max_tries should be a whole number"),
        (TimeLimit(Corridor(), 6), GO, {"max_steps": 6}, "after 6 steps"),
    ],
)
def test_bad_input_is_named(env, cover, settings, cause):
    with pytest.raises(InputError, match=cause):
        RollIn(env, cover, **settings)

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text import FrozenLakeEnv
from gymnasium.utils.env_checker import check_env

from distcov import InputError
from distcov.envs import EnvSettings, open_environment
from distcov.envs.builtin.finite import FiniteEnv, block_env, low_rank_env
from distcov.envs.known import KnownMDP, NoTableError, published_mdp
from distcov.exact import FiniteMDP
from distcov.policies import TablePolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Spaces
from tests.exact.enumeration import Small


def published(horizon=5, factory=None, **settings):
    return published_mdp(open_environment(EnvSettings(**settings), horizon, factory))


@pytest.mark.parametrize("make", [block_env, low_rank_env])
@pytest.mark.parametrize("vectors", [False, True])
def test_the_families_are_gymnasium_environments_that_publish_their_table(make, vectors):
    env = make(vectors=vectors, seed=3)
    check_env(env, skip_render_check=True)
    known = published(id="family", factory=lambda: make(vectors=vectors, seed=3))
    assert known.states(known.rows).tolist() == list(range(known.mdp.states))
    if not vectors:
        again = FiniteMDP.from_gymnasium(env)
        np.testing.assert_allclose(again.table(0).probabilities, known.mdp.table(0).probabilities)


@pytest.mark.parametrize("seed", [1, 3])
def test_episodes_follow_the_table(seed):
    small = Small.random(seed)
    states, actions = small.shape
    policy = small.random_cover(1)[1][0]
    shifted = gym.spaces.Discrete(states, start=-1), gym.spaces.Discrete(actions, start=5)
    plain = open_environment(EnvSettings(id="small"), len(policy), lambda: FiniteEnv(small.mdp))
    for source in (plain, KnownMDP.of(small.mdp, Spaces.of(*shifted))):
        episodes = Sampler(source, len(policy)).collect(
            TablePolicy(source.spaces, policy),
            10_000,
            Seed(0),
            steps=range(small.step, len(policy)),
        )
        visits, counts = episodes.transitions(), np.zeros(small.shape)
        np.add.at(counts, (visits.observations[:, 0].astype(int), visits.actions), 1e-4)
        np.testing.assert_allclose(counts, small.occupancies([policy], small.step)[0], atol=0.02)


def test_a_time_limit_ends_the_published_episodes():
    mdp = published(id="CliffWalking-v1", kwargs={"max_episode_steps": 3}).mdp
    uniform = np.zeros((0, mdp.states), int)
    assert mdp.occupancies(uniform, 5).sum(axis=(1, 2)).tolist() == [1, 1, 1, 0, 0]


def test_a_wrapper_of_rewards_leaves_the_table_true():
    clip = {"id": "ClipReward", "kwargs": {"max_reward": 0}}
    assert published(id="FrozenLake-v1", wrappers=[clip, "RecordEpisodeStatistics"]).vouched


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"wrappers": {"id": "StickyAction", "kwargs": {"repeat_action_probability": 0.5}}},
            "Sticky",
        ),
        ({"wrappers": "FlattenObservation"}, "wrapper FlattenObservation"),
        ({"reset_options": {"state": 3}}, "reset_options"),
        ({"factory": lambda: FrozenLakeEnv(map_name=None)}, "another table each time"),
        ({"id": "Taxi-v3", "kwargs": {"fickle_passenger": True}}, "fickle"),
    ],
)
def test_a_table_that_may_be_untrue_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        published(**{"id": "FrozenLake-v1"} | settings)


def test_most_environments_have_no_table():
    with pytest.raises(NoTableError):
        published(id="CartPole-v1")

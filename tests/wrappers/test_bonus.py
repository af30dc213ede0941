import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit, TransformObservation, TransformReward

import distcov
from distcov import Bonus, BonusCounts, InputError
from distcov.models.marginal_counts import WEIGHTS
from distcov.wrappers.bonus_counts import HALF_LIFE, MAX_EPISODE_STEPS, RETURN_SHARE
from tests.levels import Vault
from tests.wrappers.test_roll_in import Corridor

PICTURES = gym.spaces.Box(0, 255, (64, 64, 3), np.uint8)
NEW = RETURN_SHARE * (WEIGHTS.atom + WEIGHTS.observation)
"""The bonus for a square that no episode has met, while there has been no reward."""


def unpaid(end=49):
    return TransformReward(Corridor(end), lambda _: 0.0)


def bonuses(env, actions):
    env.reset(seed=0)
    return np.array([env.step(action)[4]["bonus"] for action in actions])


def test_a_value_pays_once_an_episode_and_fades_with_the_episodes_that_met_it():
    env = Bonus(unpaid())
    for before in range(3 * HALF_LIFE):
        worth = NEW * HALF_LIFE / (HALF_LIFE + before)
        assert bonuses(env, [1, 0, 1]) == pytest.approx([worth, 0, worth])
    assert bonuses(env, [1, 1, 1])[-1] == pytest.approx(NEW)


def test_an_ending_pays_until_it_is_common():
    env = Bonus(unpaid(end=2))
    assert bonuses(env, [1, 1])[-1] == pytest.approx(NEW + RETURN_SHARE * WEIGHTS.ending)
    assert bonuses(env, [1, 1])[-1] < NEW


def test_the_bonus_follows_the_scale_of_the_rewards_and_is_added_to_them():
    def walk(factor, **options):
        env = Bonus(TransformReward(Corridor(), lambda reward: factor * reward), **options)
        env.reset()
        _, rewards, _, _, infos = zip(*(env.step(1) for _ in range(5)), strict=True)
        assert rewards == tuple(factor + info["bonus"] for info in infos)
        assert [(info["env_reward"], info["place"]) for info in infos][-1] == (factor, 5)
        return np.array([info["bonus"] for info in infos])

    assert walk(-1000) == pytest.approx(1000 * walk(1))
    assert walk(1, scale=3) == pytest.approx(3 * walk(1))
    assert not walk(1, scale=0).any()


def test_counts_are_shared_saved_and_pickled(tmp_path):
    one = Bonus(unpaid())
    for _ in range(HALF_LIFE):
        bonuses(one, [1, 1])
    one.reset()
    one.save(tmp_path / "a b")
    copies = tmp_path / "a b", pickle.loads(pickle.dumps(one.counts)), one.counts
    for counts in copies:
        assert bonuses(Bonus(unpaid(), counts), [1, 1, 1]) == pytest.approx([NEW / 2, NEW / 2, NEW])


def test_an_episode_that_never_ends_is_counted_as_it_goes():
    env = Bonus(unpaid())
    bonuses(env, [0] * (2 * MAX_EPISODE_STEPS + 5))
    assert env.counts.marginals.episodes == 2


def test_a_range_that_the_space_lacks_comes_from_the_first_steps():
    space = gym.spaces.Box(-np.inf, np.inf, (1,))
    tiny = TransformObservation(unpaid(), lambda x: np.float32([x / 1e6]), space)
    env = Bonus(tiny)
    assert not bonuses(env, [1] * 40).any()
    for _ in range(30):
        last = bonuses(env, [1] * 40)
    assert np.count_nonzero(last) > 15


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_gives_what_single_wrappers_that_share_counts_do(mode):
    def make():
        return TimeLimit(Vault(3), 15)

    counts, rng = BonusCounts(), np.random.default_rng(0)
    singles = SyncVectorEnv([lambda: Bonus(make(), counts)] * 3, autoreset_mode=mode)
    vector = Bonus(SyncVectorEnv([make] * 3, autoreset_mode=mode))
    for env in (singles, vector):
        env.reset(seed=0)
    for actions in rng.integers(3, size=(200, 3)):
        _, expected, ended, cut, _ = singles.step(actions)
        _, rewards, _, _, info = vector.step(actions)
        assert rewards == pytest.approx(expected)
        assert rewards == pytest.approx(info["env_reward"] + info["bonus"])
        if mode == AutoresetMode.DISABLED and (ended | cut).any():
            for env in (singles, vector):
                env.reset(options={"reset_mask": ended | cut})
    assert isinstance(vector, distcov.VectorBonus)
    assert vector.counts.marginals.ended == counts.marginals.ended > 0


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasium_accepts_it_and_rebuilds_it_from_its_spec():
    env = Bonus(gym.make("MountainCar-v0"), counts := BonusCounts(), scale=0)
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).counts is counts


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: Bonus(Corridor(), scale=-1), "scale should be"),
        (lambda _: Bonus(Corridor(), scale=float("nan")), "scale should be"),
        (lambda _: Bonus(Corridor(), 0.5), "counts should be"),
        (lambda folder: Bonus(Corridor(), folder), "holds no counts"),
        (lambda _: Bonus("CartPole-v1"), "not a str"),
        (lambda _: Bonus(Vault(), Bonus(Corridor()).counts), "another observation space"),
        (lambda _: Bonus(TransformObservation(Corridor(), str, PICTURES)), "as an image would"),
    ],
)
def test_bad_input_names_its_cause(make, message, tmp_path):
    with pytest.raises(InputError, match=message):
        make(tmp_path)


def test_stable_baselines3_trains_on_it_with_shared_counts():
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    counts = BonusCounts()
    envs = make_vec_env("MountainCar-v0", 2, wrapper_class=lambda env: Bonus(env, counts))
    model = PPO("MlpPolicy", envs, n_steps=256, n_epochs=1, device="cpu").learn(512)
    assert counts.marginals.episodes == 2
    assert model.rollout_buffer.rewards.max() > -1


def test_rllib_trains_on_it(ray_session):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.tune import register_env

    register_env("bonus-car", lambda _: Bonus(gym.make("MountainCar-v0")))
    config = PPOConfig().environment("bonus-car").env_runners(num_env_runners=0)
    algorithm = config.training(train_batch_size_per_learner=256, num_epochs=1).build_algo()
    try:
        assert algorithm.train()["env_runners"]["episode_return_mean"] > -200
    finally:
        algorithm.stop()

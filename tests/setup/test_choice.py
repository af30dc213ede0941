from operator import attrgetter

import gymnasium as gym
import numpy as np
import pytest

from distcov.config.layers import load_config
from distcov.config.yaml_text import dump_config
from distcov.errors import InputError
from distcov.setup.probe import PLAY_STEPS
from distcov.setup.resolve import set_up
from tests.goals import Hairpin
from tests.levels import Vault


class Drift(gym.Env):
    """A random walk in `size` dimensions."""

    def __init__(self, size=2, actions=None):
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (size,))
        self.action_space = actions or gym.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = np.zeros(self.observation_space.shape)
        return np.float32(self.place), {}

    def step(self, action):
        self.place += self.np_random.normal(size=self.place.shape)
        return np.float32(self.place), 0.0, False, False, {}


class Brief(Drift):
    """Ends after five steps or so, whatever the horizon."""

    def step(self, action):
        return super().step(action)[0], 0.0, self.np_random.random() < 0.2, False, {}


class Glide(Drift):
    """Its position moves so slowly, for its range, that a step hardly ever leaves a cell."""

    def step(self, action):
        self.place += 1 + self.np_random.normal(0, 0.01, 2)
        return np.float32(self.place), 0.0, False, False, {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.uniform(0, 1e4, 2)
        return np.float32(self.place), {}


class Levels(gym.Env):
    """A switch, beside a layout that each episode draws anew."""

    observation_space = gym.spaces.Box(0, 255, (10,), np.uint8)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.layout = self.np_random.integers(256, size=9)
        return self.step(0)[0], {}

    def step(self, action):
        return np.uint8([action, *self.layout]), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("settings", "name", "reason"),
    [
        ({}, "codex_landmarks", "move in 2 dimensions"),
        ({"rounds": 3, "steps": 5000}, "codex_landmarks", "move in 2 dimensions"),
        ({"env": "FrozenLake-v1"}, "codex_landmarks", "repeat exactly"),
        ({"env": Levels}, "marginals", "differ in their level"),
        ({"env": "MiniGrid-FourRooms-v0", "horizon": 100}, "marginals", "their level"),
        ({"env": "MiniGrid-DoorKey-8x8-v0", "horizon": None, "steps": 5000}, "marginals", "level"),
        ({"env": "envpool:MiniGrid-LavaGapS5-v0"}, "marginals", "level"),
        ({"env": "envpool:MiniGrid-Empty-8x8-v0"}, "codex_landmarks", "repeat exactly"),
        ({"env": Vault, "steps": 400}, "marginals", "level"),
        ({"env": Vault, "planner.epochs": 3}, "marginals", "level"),
        ({"env": Glide, "horizon": 500, "steps": 50_000}, "linf", "steps apart"),
        ({"env": lambda: Drift(12)}, "directions", "12 dimensions, too many"),
        (
            {"env": lambda: Drift(2, gym.spaces.Box(-1, 1, (6,)))},
            "directions",
            "6 continuous numbers",
        ),
        ({"env": lambda: Drift(2, gym.spaces.Discrete(100))}, "linf", "100 actions"),
        ({"env": lambda: Brief(12), "horizon": 1000, "steps": 50_000}, "directions", "too many"),
        ({"env": lambda: Brief(12), "horizon": 4, "steps": 200}, "directions", "12 dimensions"),
        ({"env": lambda: Drift(1001)}, "linf_learned", "dimensions, too many"),
    ],
)
def test_the_default_algorithm_and_its_reason(settings, name, reason):
    setup = set_up(load_config(None, {"env": Drift, "horizon": 20} | settings))
    assert setup.config.algorithm.name == name
    assert reason in setup.reason
    assert bool(reason) == bool(setup.reason)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "name"), [("distcov/Maze-v0", "codex_landmarks"), ("Acrobot-v1", "directions")]
)
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("epsilon", 1e-3),
        ("rounds", 3),
        ("device", "cpu"),
        ("planner.device", "cpu"),
        ("planner.name", "ppo"),
        ("evaluation.relaxation_every", 1),
        ("algorithm.members", 16),
        ("algorithm.member_steps", 600),
        ("cells.pilot_episodes", 8),
        ("cells.bins", 5),
        ("cells.kind", "hashed"),
    ],
)
def test_a_setting_that_any_method_honours_is_applied_and_changes_no_choice(env, name, key, value):
    config = set_up(load_config(None, {"env": env, "horizon": 100, key: value})).config
    assert config.algorithm.name == name
    assert attrgetter(key)(config) == value


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ({"steps": 100_000}, (100, 1)),
        ({"steps": 100_000, "algorithm.members": 3}, (20, 3)),
        ({"steps": 100_000, "rounds": 20}, (20, 5)),
        ({"steps": 100_000, "planner": "ppo"}, (20, 1)),
        ({"steps": 100_000, "algorithm": "directions"}, (80, 8)),
    ],
)
def test_the_default_rounds_and_members(settings, sizes):
    config = set_up(load_config(None, {"env": Drift, "horizon": 20} | settings)).config
    assert (config.rounds, config.algorithm.members) == sizes


def test_members_suit_the_default_for_actions_in_parts_but_landmarks_do_not():
    parts = {"env": lambda: Drift(2, gym.spaces.MultiDiscrete([11] * 6)), "horizon": 20}
    config = set_up(load_config(None, parts | {"algorithm.members": 3})).config
    assert config.algorithm.name == "directions"
    with pytest.raises(InputError, match="codex_landmarks cannot take"):
        set_up(load_config(None, parts | {"algorithm": "codex_landmarks"}))


@pytest.mark.parametrize(
    ("env", "settings", "flag"),
    [
        ("distcov/Maze-v0", {"planner.learning_rate": 1e-3}, "--planner=ppo or --algorithm=linf"),
        ("distcov/Maze-v0", {"planner": "reinforce"}, "--algorithm=linf"),
        ("distcov/Maze-v0", {"planner": "heads"}, "--algorithm=directions"),
        ("distcov/Maze-v0", {"algorithm.episodes": 7}, "--algorithm=linf"),
        ("distcov/Maze-v0", {"algorithm.period": 7}, "--algorithm=directions"),
        ("distcov/Maze-v0", {"algorithm.latents": 7}, "--algorithm=codex_w"),
        ("Pendulum-v1", {"env.training_reset_options": {"x_init": 1}}, "--algorithm=linf"),
        ("Acrobot-v1", {"algorithm.randomness": 0}, "--algorithm=codex_landmarks"),
        ("Acrobot-v1", {"planner.iterations": 3}, "--planner=ppo"),
        ("Acrobot-v1", {"algorithm": "directions", "planner.iterations": 3}, "--planner=ppo"),
        (Vault, {"planner": "rllib"}, "--algorithm=linf"),
    ],
)
def test_a_setting_that_the_method_cannot_use_is_refused_with_a_flag_that_works(
    env, settings, flag
):
    given = {"env": env, "horizon": 8, **settings}
    with pytest.raises(InputError, match=f"has no use for .* or add {flag}"):
        set_up(load_config(None, given))
    section, name = flag.split()[0].removeprefix("--").split("=")
    config = set_up(load_config(None, given | {f"{section}.name": name})).config
    assert getattr(config, section).name == name


def test_a_setting_with_no_name_goes_to_the_methods_own_planner():
    config = set_up(load_config(None, {"env": Hairpin, "horizon": 8, "planner.hidden": [7]})).config
    assert (config.algorithm.name, config.planner.name) == ("goals", "hindsight")
    assert config.planner.hidden == (7,)


def test_naming_the_algorithm_keeps_a_files_settings_for_it(tmp_path):
    (tmp_path / "mine.yaml").write_text("env: FrozenLake-v1\nalgorithm: {latents: 7}")
    assert load_config(tmp_path / "mine.yaml", {"algorithm": "codex_w"}).algorithm.latents == 7


def test_the_horizon_is_the_limit_that_an_environment_declares():
    class Declared(Drift):
        spec = gym.envs.registration.EnvSpec("Declared", max_episode_steps=321)

    assert (
        set_up(load_config(None, {"env": Declared, "algorithm": "uniform"})).config.horizon == 321
    )


def test_a_saved_config_repeats_a_pilot_that_only_the_choice_needed(tmp_path, monkeypatch):
    monkeypatch.setattr("distcov.setup.choice.MAX_SPACING", 0)
    first = set_up(load_config(None, {"env": "MountainCar-v0", "steps": 5000}))
    assert (first.config.algorithm.name, first.pilot.env_steps) == ("linf", 200 + 3 * PLAY_STEPS)
    (tmp_path / "config.yaml").write_text(dump_config(first.config.values()))
    again = set_up(load_config(tmp_path / "config.yaml", {}))
    assert again.pilot == first.pilot


@pytest.mark.parametrize(
    ("settings", "count"),
    [({}, None), ({"env.levels": 5}, 5), ({"env.actions": "finite"}, 3), ({"cells.bins": 4}, None)],
)
def test_landmarks_keep_a_box_continuous_unless_the_config_gives_levels(settings, count):
    setup = set_up(load_config(None, {"env": Drift, "horizon": 20} | settings))
    assert setup.problem.spaces.actions.count == count


def test_every_default_keeps_a_box_of_actions_continuous_and_so_does_its_config(tmp_path):
    settings = {"env": "tests.setup.test_choice:Glide", "horizon": 500, "steps": 50_000}
    setup = set_up(load_config(None, settings))
    assert (setup.config.algorithm.name, setup.problem.spaces.actions.continuous) == ("linf", True)
    (tmp_path / "config.yaml").write_text(dump_config(setup.config.values()))
    assert set_up(load_config(tmp_path / "config.yaml", {})).problem.spaces == setup.problem.spaces
    named = set_up(load_config(None, settings | {"algorithm": "linf"}))
    assert named.problem.spaces.actions.count == 3

"""`envpool:ID`, against pools that the tests make themselves."""

import json
from contextlib import closing

import envpool
import gymnasium as gym
import minari
import minigrid
import numpy as np
import pytest
import ray

import distcov
from distcov.config.layers import load_config
from distcov.envs import EnvSettings, open_environment
from distcov.envs.suites import pool
from distcov.errors import InputError, RunError
from distcov.policies import UniformPolicy
from distcov.runs import runner
from distcov.runs.check import check
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.storage.folder import RunFolder
from tests.small import cover_bytes, experience_bytes, experience_of

pytestmark = pytest.mark.filterwarnings("ignore:.*precision lowered")  # by the tests' own pools

LAVA = "MiniGrid-LavaGapS5-v0"
RUN = {
    "env": {"id": f"envpool:{LAVA}", "task_episodes": 8},
    "algorithm": "codex_landmarks",
    "horizon": 20,
    "steps": 2000,
    "rounds": 4,
    "actors": 0,
    "evaluation": {"episodes": 0},
    "wandb": "disabled",
    "quiet": True,
}


def opened(task, horizon=None, **settings):
    return open_environment(EnvSettings(id=f"envpool:{task}", **settings), horizon)


def uniform_play(environment, episodes):
    sampler = Sampler(environment, environment.horizon)
    with closing(sampler.workers):
        return sampler.collect(UniformPolicy(environment.spaces), episodes, Seed(0), rewards=True)


def replay(task, seed, actions, **options):
    """The observations, rewards, terminations and truncations of a pool of one."""
    env = envpool.make_gymnasium(task, num_envs=1, seed=int(seed), **options)
    observations, results = [env.reset()[0]], []
    for action in actions:
        observation, *result, _ = env.step(np.array([action]))
        observations.append(observation)
        results.append(np.ravel(result))
    return observations, *np.transpose(results)


@pytest.mark.parametrize("settings", [{}, {"vectorize": False}], ids=["pool", "loop"])
@pytest.mark.parametrize(
    ("task", "options"),
    [
        (LAVA, {"max_episode_steps": 15}),
        ("FrozenLake-v1", {"max_episode_steps": 6}),
        ("CartPole-v1", {"max_episode_steps": 18}),
    ],
)
def test_episodes_are_envpools_own_and_none_crosses_a_reset(task, options, settings):
    environment = opened(task, 25, kwargs=options, **settings)
    assert environment.form == ("loop" if settings else "pool")
    batch = uniform_play(environment, 24)
    assert 0 < batch.terminated.sum() < 24
    for episode, length in enumerate(batch.alive.sum(axis=0)):
        actions = batch.actions[:length, episode]
        shown, rewards, ended, cut = replay(task, batch.seeds[episode], actions, **options)
        rows = np.concatenate([environment.spaces.observations.rows(each) for each in shown])
        np.testing.assert_array_equal(batch.observations[: length + 1, episode], rows)
        np.testing.assert_array_equal(batch.rewards[:length, episode], rewards)
        assert np.flatnonzero(ended + cut).tolist() == [length - 1]
        assert (batch.terminated[episode], batch.truncated[episode]) == (ended[-1], cut[-1])


def test_with_episodic_life_every_episode_is_a_new_games_first_life():
    environment = opened("Breakout-v5", 300, kwargs={"episodic_life": True})
    batch, env = environment.batched(), environment.plain()
    (first,) = batch.reset(1, np.random.default_rng(0))
    while not batch.step(np.ones(1, int)).terminated[0]:
        pass
    np.testing.assert_array_equal(batch.reset(1, np.random.default_rng(0))[0], first)
    env.reset(seed=0)
    while not (result := env.step(1))[2]:
        pass
    assert (result[4]["lives"], env.reset()[1]["lives"]) == (4, 5)


@pytest.mark.parametrize("settings", [{}, {"vectorize": False}])
def test_a_limit_that_the_task_ignores_still_holds(settings):
    environment = opened("CliffWalking-v0", 9, kwargs={"max_episode_steps": 4}, **settings)
    assert uniform_play(environment, 3).alive.sum(axis=0).tolist() == [4, 4, 4]
    assert "env.kwargs.max_episode_steps" in environment.notices[0]


def test_the_plain_environment_repeats_a_seed_and_never_restarts_itself():
    environment = opened("minigrid-fourrooms", kwargs={"max_episode_steps": 2})
    assert (environment.name, environment.horizon) == ("envpool:MiniGrid-FourRooms-v0", 2)
    env = environment.plain()
    first, _ = env.reset(seed=3)
    assert first in env.observation_space
    assert first["mission"] == "reach the goal"
    assert [env.step(0)[3] for _ in range(2)] == [False, True]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    np.testing.assert_equal(env.reset(seed=3)[0], first)


def test_a_control_tasks_observations_have_no_lower_bound():
    environment = opened("CartpoleSwingup-v1", 5)
    assert np.isneginf(environment.spaces.observations.columns.low).all()
    assert environment.task_episodes == 24
    assert uniform_play(environment, 1).observations.min() < 0


def test_a_value_outside_its_space_stops_the_batch(monkeypatch):
    monkeypatch.setattr(pool, "_repaired", lambda space: gym.spaces.Discrete(min(space.n, 4)))
    with pytest.raises(RunError, match="the observation 4, which is outside its space"):
        uniform_play(opened("FrozenLake-v1"), 20)


def test_wrappers_go_around_single_environments():
    wrapper = {"id": "FrameStackObservation", "kwargs": {"stack_size": 2}}
    batch = uniform_play(opened("CartPole-v1", 5, wrappers=[wrapper]), 1)
    shown, *_ = replay("CartPole-v1", batch.seeds[0], batch.actions[:, 0])
    np.testing.assert_array_equal(batch.observations[-1, 0], np.ravel(shown[-2:]))


@pytest.mark.parametrize(
    ("task", "settings", "message"),
    [
        (LAVA, {"kwargs": {"num_envs": 4}}, "num_envs cannot be set.*env.task_episodes"),
        (LAVA, {"kwargs": {"seed": 4}}, "seed cannot be set"),
        (LAVA, {"kwargs": {"agent_view_siz": 5}}, "Did you mean 'agent_view_size'"),
        (LAVA, {"kwargs": {"agent_view_size": "x"}}, "agent_view_size is 'x'.*default, 7"),
        (LAVA, {"reset_options": {"a": 1}}, "env.reset_options cannot be set"),
        ("ConnectFour-v1", {}, "has 2 players"),
    ],
)
def test_refusals(task, settings, message):
    with pytest.raises(InputError, match=message):
        opened(task, **settings)


def test_a_pool_from_a_function_is_refused_with_the_way_to_name_it():
    with pytest.raises(InputError, match="envpool:ID"):
        open_environment(EnvSettings(id="own"), None, lambda: envpool.make_gymnasium(LAVA))


def test_check():
    checkup = check(load_config(None, {"env": "envpool:CartPole-v1", "algorithm": "uniform"}))
    assert checkup.facts["Environment"] == "envpool:CartPole-v1, stepped by EnvPool"
    assert (checkup.facts["Horizon"], checkup.warnings) == ("500 steps", [])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "write_report", lambda *_: None)
        return distcov.run(**RUN, out=tmp_path_factory.mktemp("lava"))


def test_one_seed_gives_one_cover_on_actors_and_across_a_resume(
    run, tmp_path, monkeypatch, no_report, ray_session
):
    save = RunFolder.save_checkpoint

    def interrupted(folder, checkpoint):
        if checkpoint.rounds == 2:
            raise KeyboardInterrupt
        save(folder, checkpoint)

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "save_checkpoint", interrupted)
        with pytest.raises(KeyboardInterrupt):
            distcov.run(**RUN, out=tmp_path)
    distcov.resume(tmp_path, actors=2, quiet=True)
    assert json.loads((tmp_path / "environment.json").read_text())["form"] == "pool"
    assert cover_bytes(tmp_path) == cover_bytes(run.folder)
    assert experience_bytes(tmp_path) == experience_bytes(run.folder)


def test_a_pool_on_a_ray_worker_has_one_thread(ray_session):
    assert ray.get(ray.remote(pool._cores).remote()) == 1


def test_a_run_can_be_exported_and_solved_and_drives_python_minigrid(run, tmp_path):
    kept = experience_of(run.folder)
    assert len(kept) == run.summary["env_steps"]
    last = kept[np.flatnonzero(kept.steps == 0)[-1] :]
    shown, *_ = replay(LAVA, last.seeds[0], last.actions)
    images = kept.spaces.observations.restore(last.next_observations)["image"]
    np.testing.assert_array_equal(images, [each["image"][0] for each in shown[1:]])

    out = distcov.export(run.folder, episodes=3, out=tmp_path / "a.npz", quiet=True)
    with np.load(out) as file:
        assert file["observations.image"].shape[1:] == (7, 7, 3)
    out = distcov.export(run.folder, episodes=3, out=tmp_path / "lava-v0", quiet=True)
    dataset = minari.MinariDataset(out / "data")
    env = dataset.recover_environment()
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([2])))["seed"]))
    found = [env.step(action)[0]["image"] for action in dataset[2].actions]
    np.testing.assert_array_equal(found, dataset[2].observations["image"][1:])

    distcov.solve(run.folder, data=run.folder, out=tmp_path / "solved", actors=0, quiet=True)
    gym.register_envs(minigrid)
    env, rng = gym.make(LAVA), np.random.default_rng(0)
    action = distcov.load_policy(tmp_path / "solved").act(env.reset(seed=0)[0], 0, rng)
    assert action in env.action_space


def test_nested_observations_are_those_of_envpools_own_step():
    environment = opened("FrankaKitchen-v1", 2)
    episodes = uniform_play(environment, 1)
    actions = environment.spaces.actions.restore(episodes.actions[:, 0])
    env = envpool.make_gymnasium("FrankaKitchen-v1", num_envs=1, seed=int(episodes.seeds[0]))
    env.reset()
    expected = environment.spaces.observations.rows(env.step(actions[:1])[0])
    np.testing.assert_array_equal(episodes.observations[1], expected)


def test_a_pool_that_says_what_terminated_is_believed():
    """As from EnvPool 1.2.7. Here its `trunc` stands in for that key."""
    with closing(opened("CartPole-v1", kwargs={"max_episode_steps": 1}).batched()) as batch:
        batch.reset(2, np.random.default_rng(0))
        batch._keys["terminated"] = batch._keys["trunc"]
        outcome = batch.step(np.zeros(2, np.int64))
    assert outcome.terminated.all()
    assert outcome.truncated.all()

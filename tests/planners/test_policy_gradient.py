"""The planners that RLlib drives: `ppo`, and the stock algorithms of `rllib`."""

import numpy as np
import pytest
import torch

from distcov import InputError
from distcov.planners.planner import PlanRequest
from distcov.planners.ppo import PpoSettings
from distcov.planners.ppo.batch import advantages
from distcov.planners.rllib import RllibSettings
from distcov.planners.rllib import training as rllib_training
from distcov.planners.rllib_glue import network_spaces
from distcov.seeds import Seed
from tests.small import Ladder, Slider, sampler_and_cells


def on_the_third_rung(transitions):
    return (transitions.next_observations[:, 0] == 3).astype(float)


def near_minus_point_six(transitions):
    return np.exp(-np.abs(transitions.next_observations[:, 0] + 0.6) * 4)


def mean_return(sampler, policy, reward):
    return reward(sampler.collect(policy, 200, Seed(9)).transitions()).sum() / 200


def test_advantages_match_their_definition():
    rng = np.random.default_rng(0)
    rewards, values = rng.normal(size=(6, 4)), rng.normal(size=(7, 4))
    lengths, goes_on = np.array([6, 6, 3, 3]), np.array([True, False, True, False])
    result = advantages(rewards, values, np.arange(6)[:, None] < lengths, goes_on, 0.9, 0.8)
    for episode, length in enumerate(lengths):
        value = values[: length + 1, episode].copy()
        value[-1] *= goes_on[episode]
        errors = rewards[:length, episode] + 0.9 * value[1:] - value[:-1]
        expected = [errors[step:] @ 0.72 ** np.arange(length - step) for step in range(length)]
        np.testing.assert_allclose(result[:, episode], np.pad(expected, (0, 6 - length)))


FINITE = [
    PpoSettings(iterations=20, batch_steps=600),
    PpoSettings(iterations=20, batch_steps=600, overlap=False, activation="tanh"),
    RllibSettings(algorithm="ppo", steps=3000, config={"train_batch_size_per_learner": 600}),
    RllibSettings(algorithm="dqn", steps=3000),
]


@pytest.mark.parametrize("settings", FINITE, ids=["ppo", "ppo-in-turn", "stock-ppo", "stock-dqn"])
def test_a_planner_learns_to_climb(settings, ray_session):
    """Uniform play is paid 1/8 in three steps, and the best policy 1."""
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=5), 3)
    plan = settings.build(sampler.source).plan(PlanRequest(on_the_third_rung), sampler, Seed(0))
    used = sampler.usage
    assert used.env_steps >= 3000
    assert used.env_steps / 3 <= used.episodes <= used.env_steps / 3 + 32
    assert mean_return(sampler, plan.policy, on_the_third_rung) > 0.75


@pytest.mark.parametrize(
    "settings",
    [PpoSettings(iterations=40, batch_steps=800), RllibSettings(algorithm="sac", steps=7000)],
    ids=["ppo", "stock-sac"],
)
def test_a_planner_learns_continuous_actions(settings, ray_session):
    """Uniform play is paid about 1.2 in eight steps, and the best policy 6.65."""
    sampler, _ = sampler_and_cells(Slider, 8, actions="continuous")
    plan = settings.build(sampler.source).plan(PlanRequest(near_minus_point_six), sampler, Seed(0))
    assert mean_return(sampler, plan.policy, near_minus_point_six) > 3.5


def test_a_goal_for_one_step_is_met_at_that_step_and_play_is_uniform_after_it():
    sampler, cells = sampler_and_cells(lambda: Ladder(rungs=8), 8)
    planner = PpoSettings(iterations=40, batch_steps=600).build(sampler.source)
    policy = planner.plan(PlanRequest(on_the_third_rung, step=4), sampler, Seed(0)).policy
    occupancy = sampler.occupancy(policy, 200, Seed(1), cells, step=5)
    assert occupancy.states[occupancy.keys == 3] > 0.8  # it must fall at step 1, and only then
    np.testing.assert_allclose(policy.probabilities([3], 5), [[0.5, 0.5]])


def test_planning_goes_on_from_memory_and_leaves_global_seeds_alone():
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=5), 3)
    goal, before = PlanRequest(on_the_third_rung), torch.get_rng_state()
    trained = FINITE[0].build(sampler.source).plan(goal, sampler, Seed(0))
    brief = PpoSettings(iterations=1, batch_steps=600).build(sampler.source)
    assert brief.plan(goal, sampler, Seed(1), trained.memory).metrics["return"] > 0.75
    assert brief.plan(goal, sampler, Seed(1)).metrics["return"] < 0.3
    assert torch.equal(before, torch.get_rng_state())


def test_a_stock_algorithm_goes_on_from_memory(ray_session):
    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=5), 3)
    goal = PlanRequest(on_the_third_rung)
    frozen = RllibSettings(steps=1, config={"lr": 0.0, "train_batch_size_per_learner": 400})
    first = frozen.build(sampler.source).plan(goal, sampler, Seed(0))
    second = frozen.build(sampler.source).plan(goal, sampler, Seed(1), first.memory)
    np.testing.assert_array_equal(*(p.policy.probabilities([0, 1], 0) for p in (first, second)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "factory", "options"),
    [("ppo", Ladder, {}), ("ppo", Slider, {"actions": "continuous"}), ("sac", Ladder, {})],
)
@pytest.mark.parametrize("model", [{}, {"vf_share_layers": True, "head_fcnet_hiddens": [8]}])
def test_the_saved_network_computes_what_the_rl_module_does(algorithm, factory, options, model):
    sampler, _ = sampler_and_cells(factory, 3, **options)
    settings = RllibSettings(algorithm=algorithm, model=model)
    inputs, actions = network_spaces(sampler.spaces, None)
    config = rllib_training.stock_config(settings)
    learner = config.build_learner(spaces={"default_policy": (inputs, actions)})
    module = learner.module["default_policy"]
    features = np.random.default_rng(0).normal(size=(5, *inputs.shape)).astype(np.float32)
    expected = module.forward_exploration({"obs": torch.tensor(features)})
    network = rllib_training.export(module, settings, sampler.spaces, None).network
    np.testing.assert_allclose(
        network(features), expected["action_dist_inputs"].detach(), atol=1e-5
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"config": {"gama": 0.9}}, "Did you mean 'gamma'"),
        ({"model": {"fcnet_hidens": [8]}}, "Did you mean 'fcnet_hiddens'"),
        ({"config": {"minibatch_size": 10**6}}, "RLlib refuses"),
        ({"algorithm": "DQN"}, "finite set of actions"),
    ],
)
def test_settings_that_rllib_cannot_use_are_refused(settings, message):
    sampler, _ = sampler_and_cells(Slider, 3, actions="continuous")
    with pytest.raises(InputError, match=message):
        RllibSettings(**settings).build(sampler.source)


@pytest.mark.parametrize(("episodic", "ends"), [(True, False), (False, True)])
def test_an_ending_that_pays_double_is_taken_only_if_rewards_go_on_after_it(episodic, ends):
    def reward(transitions):
        return 1.0 + transitions.next_observations[:, 0]

    sampler, _ = sampler_and_cells(lambda: Ladder(rungs=1), 10)
    planner = PpoSettings(iterations=40, batch_steps=400, discount=0.8, episodic=episodic)
    policy = planner.build(sampler.source).plan(PlanRequest(reward), sampler, Seed(0)).policy
    assert policy.probabilities([0], 0)[0, 1] == pytest.approx(float(ends), abs=0.2)

import gymnasium as gym
import numpy as np
import pytest
import torch

from distcov.envs import EnvSettings, open_environment
from distcov.envs.builtin.classic import MountainCar
from distcov.errors import RunError
from distcov.planners.planner import PlanRequest
from distcov.planners.reinforce import ReinforceSettings, kernels
from distcov.planners.reinforce.learner import Learner
from distcov.planners.reinforce.rollouts import rollouts
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from experiments.studies.paper import textbook

CAR, PENDULUM = "distcov/MountainCar-v0", "distcov/Pendulum-v0"


def parts(name, horizon=None, env=None, **settings):
    environment = open_environment(EnvSettings(id=name, **env or {}), horizon)
    planner = ReinforceSettings(**settings).build(environment)
    return planner, Sampler(environment, environment.horizon)


def rightwards(transitions):
    return transitions.next_observations[:, 0] + 0.1 * transitions.actions


class Replay(gym.Wrapper):
    """Gymnasium's environment, with the starts and the random numbers that the kernel was given."""

    def __init__(self, name, calls, dtype):
        super().__init__(gym.make(name).unwrapped)
        self.calls, self.dtype, self.steps, self.episode = calls, dtype, 0, 0

    def reset(self):
        self.env.reset(seed=0)
        update, step = divmod(self.steps, 400)
        self.episode = self.episode + 1 if step else 0
        starts, _ = self.calls[update % len(self.calls)]
        self.env.state = starts[:, self.episode].astype(self.dtype)
        return getattr(self.env, "_get_obs", self.env.state.copy)(), {}

    def sample(self, distribution):
        update, step = divmod(self.steps, 400)
        self.steps += 1
        return (distribution.probs.cumsum(0)[:-1] <= self.calls[update][1][step]).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "original", "dtype"),
    [(CAR, "MountainCarContinuous-v0", np.float32), (PENDULUM, "Pendulum-v1", np.float64)],
)
def test_given_the_same_luck_it_learns_the_textbook_loops_network(
    name, original, dtype, monkeypatch
):
    calls, play, seen = [], kernels.play, []

    def recorded_play(physics, forces, longest, starts, draws, *network):
        calls.append((starts, draws))
        return play(physics, forces, longest, starts, draws, *network)

    def anywhere(self, episodes, rng, training):  # so that the car meets the wall and the flag
        return rng.uniform([-1.2, -0.07], [0.4, 0.07], (episodes, 2)).astype(np.float32).T.copy()

    def reward(transitions):
        seen.append(transitions)
        return rightwards(transitions)

    monkeypatch.setattr(kernels, "play", recorded_play)
    monkeypatch.setattr(MountainCar, "start", anywhere)
    planner, sampler = parts(name, updates=6, continuing=True, raw_inputs=True)
    policy = planner.plan(PlanRequest(reward), sampler, Seed(0)).policy

    untrained = Learner(planner.settings, sampler.spaces, None, Seed(0).child("network"))
    network = textbook.new_network(untrained.widths[0])
    for layer, weight, bias in zip(network[::2], untrained.weights, untrained.biases, strict=True):
        layer.load_state_dict({"weight": torch.tensor(weight.T), "bias": torch.tensor(bias)})
    env = Replay(original, calls, dtype)
    textbook.train(network, env, reward, 6, env.sample)

    for ours, theirs in zip(seen[:6], seen[6:], strict=True):
        np.testing.assert_array_equal(ours.actions, theirs.actions)
        np.testing.assert_allclose(ours.observations, theirs.observations, atol=1e-5)
        np.testing.assert_allclose(ours.next_observations, theirs.next_observations, atol=1e-5)
    rows = np.concatenate([transitions.observations for transitions in seen[:6]])
    if name == CAR:
        assert sampler.usage.episodes > 6
        assert rows[:, 0].min() == np.float32(-1.2)
    expected = network(torch.from_numpy(rows)).softmax(1).detach().numpy()
    np.testing.assert_allclose(policy.probabilities(rows, 0), expected, atol=1e-4)
    assert np.abs(untrained.policy().probabilities(rows, 0) - expected).max() > 0.02


@pytest.mark.parametrize("actions", ["finite", "continuous"])
@pytest.mark.parametrize("hidden", [(5,), (130, 256)])
def test_the_gradient_is_autograds(actions, hidden):
    planner, sampler = parts(PENDULUM, env={"actions": actions}, hidden=hidden)
    learner = Learner(planner.settings, sampler.spaces, None, Seed(1))
    transitions, activations = next(rollouts(learner, sampler, 60, 25, Seed(2)))
    returns = np.random.default_rng(0).standard_normal(60)

    weights = [torch.tensor(weight, requires_grad=True) for weight in learner.weights]
    biases = [torch.tensor(bias, requires_grad=True) for bias in learner.biases]
    units = torch.from_numpy(sampler.spaces.observations.features(transitions.observations))
    for weight, bias in zip(weights, biases, strict=True):
        outputs = units @ weight + bias
        units = outputs.relu()
    if actions == "finite":
        distribution = torch.distributions.Categorical(logits=outputs)
    else:
        distribution = torch.distributions.Normal(outputs[:, 0], outputs[:, 1].exp())
    log_probabilities = distribution.log_prob(torch.from_numpy(transitions.actions.ravel()))
    (log_probabilities * torch.from_numpy(returns)).sum().backward()

    learner.update(activations, transitions.actions, returns)
    ours = (*learner.weight_gradients, *learner.bias_gradients)
    for gradient, parameter in zip(ours, (*weights, *biases), strict=True):
        np.testing.assert_allclose(gradient, parameter.grad, atol=1e-4)


@pytest.mark.parametrize("vectorize", [True, False], ids=["compiled", "sampled"])
@pytest.mark.parametrize("raw_inputs", [True, False])
def test_the_saved_policy_is_the_network_that_played(vectorize, raw_inputs):
    planner, sampler = parts(CAR, env={"vectorize": vectorize}, raw_inputs=raw_inputs)
    learner = Learner(planner.settings, sampler.spaces, None, Seed(0))
    transitions, activations = next(rollouts(learner, sampler, 50, 20, Seed(0)))
    rows = transitions.observations
    inputs = rows if raw_inputs else sampler.spaces.observations.features(rows)
    np.testing.assert_allclose(activations[0], inputs, atol=1e-6)
    np.testing.assert_allclose(learner.policy().outputs(rows, 0), activations[-1], atol=1e-5)
    assert transitions.steps.tolist() == [*range(20), *range(20), *range(10)]
    follows = transitions.steps[1:] > 0
    np.testing.assert_array_equal(transitions.next_observations[:-1][follows], rows[1:][follows])


@pytest.mark.parametrize("vectorize", [True, False], ids=["compiled", "sampled"])
@pytest.mark.parametrize(("continuing", "episodes"), [(False, 3), (True, 1)])
def test_every_step_is_counted(vectorize, continuing, episodes):
    settings = {"updates": 4, "rollout_steps": 50, "continuing": continuing}
    planner, sampler = parts(CAR, 20, {"vectorize": vectorize}, **settings)
    plan = planner.plan(
        PlanRequest(lambda transitions: np.ones(len(transitions))), sampler, Seed(0)
    )
    assert (sampler.usage.episodes, sampler.usage.env_steps) == (4 * episodes, 200)
    assert plan.metrics["return"] == pytest.approx(50 / episodes)


def test_returns_stop_where_an_episode_begins():
    begins = np.array([True, False, True, False])
    returns = kernels.discounted_returns(np.array([1.0, 2.0, 4.0, 8.0]), begins, 0.5)
    assert returns.tolist() == [2, 2, 8, 8]


def test_the_seed_alone_decides_the_policy():
    planner, sampler = parts(CAR, updates=5)
    first, again, other = (
        planner.plan(PlanRequest(rightwards), sampler, Seed(seed)).policy.network.weights[1]
        for seed in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_it_learns_to_rock_the_car_to_the_flag():
    def pushing_along(transitions):
        return (transitions.actions - 1) * np.sign(transitions.observations[:, 1])

    planner, sampler = parts(CAR, updates=200, discount=0.5)
    untrained = planner.untrained(sampler.spaces, Seed(0))
    trained = planner.plan(PlanRequest(pushing_along), sampler, Seed(0)).policy
    assert sampler.collect(untrained, 20, Seed(1)).terminated.mean() == 0
    assert sampler.collect(trained, 20, Seed(1)).terminated.mean() > 0.8


def test_it_learns_continuous_actions():
    settings = {"updates": 150, "rollout_steps": 64, "hidden": (16,), "learning_rate": 0.02}
    planner, sampler = parts(CAR, 2, {"actions": "continuous"}, **settings)
    goal = PlanRequest(lambda transitions: -np.abs(transitions.actions[:, 0] - 0.5))
    actions = sampler.collect(planner.plan(goal, sampler, Seed(0)).policy, 100, Seed(1)).actions
    assert np.abs(actions - 0.5).mean() < 0.15


def test_it_reaches_a_state_at_one_step_and_then_acts_uniformly():
    settings = {"updates": 60, "rollout_steps": 48, "hidden": (32,), "learning_rate": 0.02}
    planner, sampler = parts("FrozenLake-v1", 6, {"kwargs": {"is_slippery": False}}, **settings)
    goal = PlanRequest(lambda transitions: transitions.next_observations[:, 0] == 9, step=2)
    policy = planner.plan(goal, sampler, Seed(0)).policy
    assert (sampler.collect(policy, 100, Seed(1)).observations[3] == 9).mean() > 0.9
    assert policy.probabilities([9], 3).tolist() == [[0.25] * 4]


def test_a_reward_that_is_not_finite_is_reported():
    planner, sampler = parts(CAR, updates=3)
    with pytest.raises(RunError, match="diverged"):
        planner.plan(
            PlanRequest(lambda transitions: np.full(len(transitions), np.nan)), sampler, Seed(0)
        )

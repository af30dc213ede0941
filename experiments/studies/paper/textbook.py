"""REINFORCE as it is usually written: one torch forward pass and one sample for each step.

The benchmark's baseline, and the answer that the tests hold the `reinforce` planner to.
"""

from collections.abc import Callable

import gymnasium as gym
import numpy as np
import torch
from torch.distributions import Categorical

from distcov.data import Transitions
from distcov.data.parts import Reward

FORCES = np.array([[-1], [0], [1]], np.float32)


def new_network(inputs: int) -> torch.nn.Sequential:
    layers = [torch.nn.Linear(*shape) for shape in ((inputs, 128), (128, 128), (128, len(FORCES)))]
    for layer in layers:
        torch.nn.init.xavier_uniform_(layer.weight)
    return torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])


def train(
    network: torch.nn.Module,
    env: gym.Env,
    reward: Reward,
    updates: int,
    sample: Callable[[Categorical], torch.Tensor] = Categorical.sample,
) -> None:
    """The paper's protocol. `env` must have no time limit."""
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-3)
    for _ in range(updates):
        log_probabilities, steps = [], []
        observation, _ = env.reset()
        for step in range(400):
            distribution = Categorical(logits=network(torch.from_numpy(observation)))
            action = sample(distribution)
            log_probabilities.append(distribution.log_prob(action))
            next_observation, _, terminated, _, _ = env.step(FORCES[action.item()])
            steps.append((observation, action.item(), next_observation, step))
            observation = env.reset()[0] if terminated else next_observation

        returns = np.array(reward(Transitions(*map(np.array, zip(*steps, strict=True)))), float)
        for step in reversed(range(len(returns) - 1)):
            returns[step] += 0.99 * returns[step + 1]
        weights = torch.from_numpy(returns)
        weights = (weights - weights.mean()) / (weights.std() + np.finfo(np.float32).eps)

        optimizer.zero_grad()
        loss = -(torch.stack(log_probabilities) * weights.float()).sum()
        loss.backward()
        optimizer.step()

"""REINFORCE's rollouts: compiled where the physics is known, and from the sampler elsewhere."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from distcov.data import Episodes, Piece, Transitions
from distcov.envs import ArrayEnv, Environment
from distcov.envs.builtin.classic import MountainCar, Pendulum
from distcov.planners.reinforce import kernels
from distcov.planners.reinforce.learner import Activations, Learner
from distcov.sampling.sampler import Sampler, Usage
from distcov.seeds import Seed
from distcov.spaces import Spaces

Rollouts = Iterator[tuple[Transitions, Activations]]

PHYSICS: dict[type, int] = {MountainCar: kernels.MOUNTAIN_CAR, Pendulum: kernels.PENDULUM}
"""By exact class, since a subclass may have changed the physics."""


def rollouts(learner: Learner, sampler: Sampler, steps: int, longest: int, seed: Seed) -> Rollouts:
    """An endless stream of rollouts, each with the learner's current network.

    Each has `steps` transitions in the order they were taken, from episodes of at most `longest`.
    """
    source = sampler.source
    if (
        isinstance(source, Environment)
        and source.form == "array"
        and learner.clock is None
        and sampler.spaces.actions.count
        and type(env := source.plain().unwrapped) in PHYSICS
    ):
        assert isinstance(env, ArrayEnv)
        return _compiled(env, learner, sampler, steps, min(longest, source.limit or longest), seed)
    return _sampled(learner, sampler, steps, longest, seed)


def _compiled(
    env: ArrayEnv, learner: Learner, sampler: Sampler, steps: int, longest: int, seed: Seed
) -> Rollouts:
    physics, actions, rng = PHYSICS[type(env)], sampler.spaces.actions, seed.rng()
    forces = actions.restore(np.arange(actions.groups)).ravel()
    center, radius = sampler.spaces.observations.feature_scale
    if learner.settings.raw_inputs:
        center, radius = np.zeros_like(center), np.ones_like(radius)
    activations = learner.blank_activations(steps)
    while True:
        sampler.require(steps)
        began = time.perf_counter()
        starts, draws = np.array(env.start(steps, rng, True), np.float64), rng.random(steps)
        *layers, head = learner.weights
        network = (center, radius, tuple(layers), learner.biases, head.T.copy())
        columns = kernels.play(physics, forces, longest, starts, draws, network, activations)
        played = Transitions(*columns)
        episodes = steps - int(np.count_nonzero(played.steps))
        pieces = [_piece(env, played, sampler.spaces, rng)] if sampler.experience else []
        sampler.account(Usage(episodes, steps, time.perf_counter() - began), pieces)
        yield played, activations


def _piece(env: ArrayEnv, played: Transitions, spaces: Spaces, rng: np.random.Generator) -> Piece:
    """A compiled rollout for the experience. The kernel keeps no rewards, so `env` gives them."""
    rows = played.observations
    state = rows.T if len(rows.T) == 2 else (np.arctan2(rows[:, 1], rows[:, 0]), rows[:, 2])
    _, rewards, ends = env.advance(tuple(state), spaces.actions.restore(played.actions), 0, rng)
    lasts = np.flatnonzero(np.append(played.steps[1:], 0) == 0)
    rows = np.insert(rows, lasts + 1, played.next_observations[lasts], axis=0)
    return Piece.of(
        spaces, rows, played.actions, rewards, played.steps[lasts] + 1, ends[lasts], True
    )


def _sampled(learner: Learner, sampler: Sampler, steps: int, longest: int, seed: Seed) -> Rollouts:
    training = learner.clock is None  # a step's occupancy is that from the true start
    for update in count():
        collect = partial(sampler.collect, learner.policy(), training=training)
        parts: list[Transitions] = []
        taken = episodes = 0
        while (missing := steps - taken) > 0:
            length = min(longest, missing)
            # Short episodes are played side by side, as many as those so far suggest will fit.
            likely = min(missing * episodes // taken, 4 * episodes) if taken else 1
            wanted = max(missing // length, likely if sampler.budget is None else 1)
            batch = collect(wanted, seed.child(update, len(parts)), steps=range(length))
            parts.append(_one_after_another(batch, missing))
            taken, episodes = taken + int(batch.alive.sum()), episodes + wanted
        played = Transitions.join(parts)
        yield played, learner.forward(played)


def _one_after_another(batch: Episodes, most: int) -> Transitions:
    """The first `most` transitions, episode by episode."""
    episodes, steps = (indices[:most] for indices in np.nonzero(batch.alive.T))
    rows = batch.observations
    actions = batch.actions if batch.draws is None else batch.draws  # the score needs no clipping
    return Transitions(
        rows[steps, episodes], actions[steps, episodes], rows[steps + 1, episodes], steps
    )

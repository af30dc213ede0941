"""Data with images, as points of an embedding that any method can learn from."""

from dataclasses import replace

import numpy as np

from distcov.algorithms.codex_landmarks.aliasing import in_hidden_states
from distcov.algorithms.codex_landmarks.planner import softmax_policy
from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy
from distcov.algorithms.codex_landmarks.reward_table import MOST_RADIUS, SOFTNESS, RewardTable
from distcov.arrays import Array, softmax
from distcov.data import Dataset
from distcov.data.parts import Parts, Reward
from distcov.models.context import share_left_out
from distcov.models.embedding.control import in_steps
from distcov.models.landmarks.cells import ExactLandmarks, NearLandmarks
from distcov.models.landmarks.images import EmbeddedTable, refit_embedding
from distcov.models.landmarks.placement import frames
from distcov.models.landmarks.table import LandmarkTable, visits_of
from distcov.seeds import Seed
from distcov.spaces import Spaces

COARSEST_RADIUS = 2.0
"""In steps. A network learns less from an embedding than from true states, so tables go further."""
MOST_LEFT_OUT = 0.25
"""Of the reward, by landmarks on what the agent controls. They leave out a goal in the picture."""
EXPECTILE = 1 / 6
"""A step is valued below its mean outcome. Hidden states leave a few visits on the wrong side of a
wall, and a plan for the mean would push against the wall until it got through."""
UNPLANNED = 1e-3
"""The weight of the data's visits beside the plan's own, for cells that the plan never reaches."""


def embedded_data(
    parts: Parts, spaces: Spaces, reward: Reward | None, seed: Seed, device: str, fits: int
) -> tuple[EmbeddedTable, list[Dataset]]:
    """A table of the data in a fitted embedding, and the data there, with `reward` paid.

    Training goes on from the encoder of `spaces`, if they have one. Each of the `fits` draws its
    pairs evenly over the landmarks of the one before.
    """
    rewards = [reward(part) if reward else part.rewards for part in parts()]
    steps = sum(map(len, rewards))

    def embedded(spaces: Spaces) -> list[Dataset]:
        pairs = zip(parts(), rewards, strict=True)
        return [replace(part.embedded(spaces), rewards=paid) for part, paid in pairs]

    if not spaces.observations.encoder:
        spaces = refit_embedding(parts, spaces, steps, None, seed.child("first"), device)
    for fit in range(fits):
        table = EmbeddedTable.of(embedded(spaces), spaces, seed.child(fit, "landmarks"))
        spaces = refit_embedding(parts, spaces, steps, table, seed.child(fit), device)
    data = embedded(spaces)
    whole = EmbeddedTable.of(data, spaces, seed, _whole_metric(spaces, data))
    if getattr(whole.table.landmarks, "radius", 0) <= MOST_RADIUS:
        return whole, data
    return EmbeddedTable.of(data, spaces, seed), data


def embedded_rewards(found: EmbeddedTable, data: list[Dataset]) -> RewardTable:
    """For the results of `embedded_data`."""
    table, landmarks = RewardTable.of(found.table, lambda: data, None), found.table.landmarks
    assert isinstance(landmarks, NearLandmarks)
    left_out = share_left_out(data, landmarks.encoder, sum(map(len, data)), Seed(0))
    return replace(table, most_radius=COARSEST_RADIUS, misses_context=left_out > MOST_LEFT_OUT)


def plan_in_hidden_states(
    table: LandmarkTable, data: Dataset, discount: float | None
) -> LandmarkPolicy:
    """Plan where places that look alike are told apart. `table` has counted `data`.

    The policy sees only the cell. It acts as the plan does there, averaged over the plan's visits.
    """
    from scipy.sparse import csr_array

    assert isinstance(table.landmarks, NearLandmarks)
    hidden = in_hidden_states(data, table.landmarks)
    states = LandmarkTable.of(data.spaces, ExactLandmarks(), [hidden])
    solved = RewardTable.of(states, lambda: [hidden], None).solved(discount, EXPECTILE)
    chances = softmax(-solved.gaps.T / SOFTNESS).T
    tries = states.tries.sum(axis=0)
    visits = visits_of(states, chances, data.horizon) + UNPLANNED * (tries + 1) / data.episodes
    cells = np.zeros(len(visits), np.int64)
    cells[states.cells(frames(hidden))] = table.cells(frames(data))
    odds = np.array([np.bincount(cells, each, table.shape[1]) for each in chances * visits])
    policy = softmax_policy(table, np.log(np.maximum(odds, np.finfo(float).tiny)), 0.0)
    shares = visits / np.bincount(cells, visits)[cells], (cells, np.arange(len(cells)))
    return solved.steady(policy, csr_array(shares, (table.shape[1], len(cells))))


def _whole_metric(spaces: Spaces, data: list[Dataset]) -> Array:
    """The distances that the encoder was trained with, in steps.

    They keep places further apart than its controlled directions alone do. But whatever else
    moves in the picture takes landmarks too, and the data may not afford them.
    """
    metric = np.linalg.inv(spaces.observations.encoder.output.weights[0])
    strip = spaces.embedded.observations.strip
    moves = np.concatenate([strip(part.next_observations - part.observations) for part in data])
    return in_steps(metric, moves)

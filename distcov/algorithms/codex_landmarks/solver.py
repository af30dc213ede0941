"""The solver `landmarks`: value iteration for a reward, in a table of the data."""

from dataclasses import replace

import numpy as np

from distcov.algorithms.codex_landmarks.aliasing import in_hidden_states
from distcov.algorithms.codex_landmarks.planner import softmax_policy
from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy
from distcov.algorithms.codex_landmarks.reward_table import SOFTNESS, RewardTable
from distcov.algorithms.solver import Solver, SolveRequest, Unsuited
from distcov.arrays import softmax
from distcov.data import Dataset
from distcov.models.context import share_left_out
from distcov.models.dynamics.counts import fits_table
from distcov.models.landmarks.cells import ExactLandmarks, NearLandmarks
from distcov.models.landmarks.images import EmbeddedTable, table_of_frames
from distcov.models.landmarks.placement import frames
from distcov.models.landmarks.table import LandmarkTable, visits_of
from distcov.policies import EmbeddedPolicy, Policy
from distcov.seeds import Seed

COARSEST_RADIUS = 2.0
"""In steps. A network learns less from an embedding than from true states, so tables go further."""
MAX_LEFT_OUT = 0.25
"""The share of the reward's variance that landmarks may leave unexplained. They lie in what the
agent controls, so they miss a goal that is shown in the picture."""
EXPECTILE = 1 / 6
"""A step is valued below its mean outcome. Hidden states leave a few visits on the wrong side of a
wall, and a plan for the mean would push against the wall until it got through."""
UNPLANNED = 1e-3
"""The weight of the data's visits beside the plan's own, for cells that the plan never reaches."""


class LandmarkSolver(Solver):
    name = "landmarks"
    settings = frozenset({"discount"})
    takes_parts = False
    takes_images = True

    def solve(self, request: SolveRequest) -> Policy:
        spaces, parts, options = request.environment.spaces, request.parts, request.options

        def fit_for_control(table: RewardTable) -> RewardTable:
            if not options.method and table.unfit_because:
                raise Unsuited(table.unfit_because)
            return table

        if not options.method and fits_table(spaces, request.environment.horizon):
            raise Unsuited  # a finite space is its own table, where `fqi` plans for each step
        if not spaces.observations.images:
            table = fit_for_control(RewardTable.fit(parts, None, request.seed))
            return table.plan(options.discount)
        if exact := table_of_frames(parts, spaces, request.steps):
            return RewardTable.of(exact, parts, None).plan(options.discount)
        found, data = request.embedded
        fit_for_control(embedded_rewards(found, data))
        planned = plan_in_hidden_states(found.table, Dataset.join(data), options.discount)
        return EmbeddedPolicy(found.spaces, planned)


def embedded_rewards(found: EmbeddedTable, data: list[Dataset]) -> RewardTable:
    """The rewards of embedded `data` in its table, with the limits that suit an embedding."""
    table, landmarks = RewardTable.of(found.table, lambda: data, None), found.table.landmarks
    assert isinstance(landmarks, NearLandmarks)
    left_out = share_left_out(data, landmarks.encoder, sum(map(len, data)), Seed(0))
    return replace(table, most_radius=COARSEST_RADIUS, misses_context=left_out > MAX_LEFT_OUT)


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

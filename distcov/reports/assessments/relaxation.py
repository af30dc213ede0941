"""The paper's third measure of a cover p, the L∞ relaxation, estimated with a planner:

    Ψ_μ(p) = max over π of E^π[ μ / (dᵖ + ε C∞ μ) ]

Occupancies are averaged over the steps, μ is uniform on the pairs of cell and action, and C∞ = 1/μ.
The planner may miss the best π, so the estimate is from below. It also treats the measured dᵖ as
exact: a pair that the episodes missed counts as never visited.
"""

from functools import partial

from distcov.algorithms.cell_reward import CellReward
from distcov.algorithms.rewards import linf_reward, rescaled
from distcov.planners.planner import PlanRequest
from distcov.planners.ppo import PpoSettings
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import Setup, plans_on_episodes


def estimate(setup: Setup, occupancy: Occupancy, sampler: Sampler, seed: Seed) -> dict[str, float]:
    """Plan against the cover with this `occupancy`, and value the policy on fresh episodes."""
    problem, evaluation = setup.problem, setup.config.evaluation
    cells, episodes, averaging = problem.cells, evaluation.episodes, evaluation.averaging
    assert cells.count is not None
    pairs = cells.count * problem.spaces.actions.groups
    ratio = partial(linf_reward, reference=1 / pairs, coverability=problem.epsilon * pairs)

    reward = CellReward.of(lambda mass: rescaled(ratio(mass)), occupancy, problem)
    planner = problem.planner
    if not plans_on_episodes(setup.config):
        planner = PpoSettings(episodic=True, device=problem.device).build(setup.environment)
    rival = planner.plan(PlanRequest(reward), sampler, seed.child("plan")).policy
    visits = sampler.occupancy(rival, episodes, seed.child("value"), cells, averaging=averaging)
    ratios = CellReward.of(ratio, occupancy, problem).table[occupancy.rows_of(visits.keys)]
    return {"relaxation_from_below": float((visits.mass * ratios).sum())}

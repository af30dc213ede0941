"""The solver `awr`, whose policy has a memory and keeps to the actions of the data."""

from distcov.algorithms.solver import NETWORK_SETTINGS, Solver, SolveRequest
from distcov.planners.stages import capped_discount
from distcov.policies import Policy

DISCOUNT = 0.97


class AwrSolver(Solver):
    name = "awr"
    settings = NETWORK_SETTINGS

    def solve(self, request: SolveRequest) -> Policy:
        from distcov.algorithms.marginals.awr import offline_awr

        options = request.options
        stages = offline_awr(
            request.parts,
            request.seed,
            updates=options.updates,
            hidden=options.hidden_or(),
            discount=capped_discount(options.discount or DISCOUNT, request.environment.horizon),
            learning_rate=options.learning_rate,
        )
        return request.last_policy(stages)

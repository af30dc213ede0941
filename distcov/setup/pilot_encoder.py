"""The encoder of images that a run's members, rewards and planner share."""

from collections.abc import Iterator
from dataclasses import replace

from distcov.algorithms.algorithm import Round
from distcov.data import Dataset
from distcov.data.experience import small_parts
from distcov.models.landmarks.images import refit_embedding
from distcov.seeds import Seed
from distcov.setup.resolve import Setup
from distcov.variables import reveal


def with_encoder(setup: Setup, last: Round | None) -> Setup:
    """`setup`, with the encoder of the `last` round, or a new one learned from the pilot run.

    The encoder is then frozen, since networks trained on its features carry over between rounds.
    """
    config, problem, spaces = setup.config, setup.problem, setup.problem.spaces
    if not (spaces.observations.images and config.algorithm.needs_encoder):
        return setup

    def parts() -> Iterator[Dataset]:
        for piece in small_parts(setup.pilot_pieces, problem.spaces):
            yield piece.dataset(problem.spaces, problem.horizon)

    if last:
        spaces = last.cover.at(0).policies[0].spaces
    else:
        steps, seed = sum(piece.steps for piece in setup.pilot_pieces), Seed(config.seed)
        spaces = refit_embedding(parts, spaces, steps, None, seed.child("encoder"), problem.device)
    environment = replace(setup.environment, spaces=spaces)
    settings = reveal(config.planner, "planner")
    planner = settings.build(environment) if settings else problem.planner
    return replace(
        setup, environment=environment, problem=replace(problem, spaces=spaces, planner=planner)
    )

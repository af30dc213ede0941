"""Measuring the cover as a run goes, on fresh episodes that do not affect training."""

import math

from distcov.policies import Cover, StepCovers
from distcov.reports.assessments import relaxation
from distcov.reports.assessments.cells import measures
from distcov.reports.headlines import counted
from distcov.sampling.counting import count_episodes, count_steps
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import Setup

FOR_CELLS = 0.6
"""The share of evaluation's steps that counts cells. The rest is for other assessments."""
MIN_EPISODES = 50
"""Under that limit, a run has fewer measurements rather than smaller ones than this."""


def evaluation_steps(setup: Setup) -> int | None:
    """The most that evaluation may take, if there is a limit."""
    share, steps = setup.config.evaluation.share, setup.config.steps
    return None if share is None or not steps else int(share * steps)


def measurement_interval(setup: Setup) -> int:
    """Rounds between measurements: by default about 20 in a run, or 4 if steps are slow."""
    total = setup.config.algorithm.records(setup.problem)
    measurements = 4 if setup.environment.form in ("loop", "pool") else 20
    if setup.config.algorithm.reads_experience:  # one costs as many steps as several of its rounds
        measurements = 1
    if (limit := evaluation_steps(setup)) is not None:
        affordable = int(FOR_CELLS * limit / MIN_EPISODES / setup.problem.horizon) - 1
        if affordable < measurements:
            return setup.config.evaluation.every or math.ceil(total / max(affordable, 1))
    return setup.config.evaluation.every or max(1, total // measurements)


def cost_note(setup: Setup) -> str:
    """What evaluation will take from the environment."""
    settings, limit = setup.config.evaluation, evaluation_steps(setup)
    if not settings.episodes:
        return ""
    if limit is not None:
        return (
            f"Evaluation and pictures take at most {counted(limit, 'further step')}. "
            "--evaluation.share changes that."
        )
    episodes = (_measurements(setup) + 1) * settings.episodes
    return (
        f"Evaluation takes about {counted(episodes, 'further episode')}"
        f"{' for each member' * settings.per_member} of up to {setup.problem.horizon:,} steps, and "
        f"pictures up to {2 * settings.episodes:,} more. --evaluation.episodes changes that."
    )


def measure(
    setup: Setup,
    cover: Cover | StepCovers,
    number: int,
    sampler: Sampler,
    seed: Seed,
    last: bool | None = None,
) -> tuple[Occupancy | None, dict[str, float]]:
    """The occupancy of the cover after round `number` and its figures, if they are due."""
    settings, limit = setup.config.evaluation, evaluation_steps(setup)
    last = setup.is_last(number, 0) if last is None else last

    def is_due(every: int | None) -> bool:
        return every is not None and (number % every == 0 or bool(last))

    relaxation_due = is_due(settings.relaxation_every)
    cells_due = is_due(measurement_interval(setup))
    if not (settings.episodes and (cells_due or relaxation_due)):
        return None, {}

    episodes, cells = settings.episodes_for(cover.members), setup.problem.cells
    each = whole = episodes * sampler.horizon
    if limit is not None:
        each = min(whole, int(FOR_CELLS * limit / (_measurements(setup) + 1)))
        # A run may have more rounds than planned. The last and uniform play keep their steps.
        if not each or (not last and sampler.usage.env_steps + 3 * each > FOR_CELLS * limit):
            return None, {}
    if each < whole:
        visits = count_steps(sampler, cover.at(None), each, seed, cells, settings.averaging, each)
    else:
        visits = count_episodes(sampler, cover.at(None), episodes, seed, cells, settings.averaging)
    figures = measures(visits.occupancy)
    figures |= {"measured_episodes": visits.episodes, "measured_steps": visits.steps}
    if relaxation_due:
        figures |= relaxation.estimate(setup, visits.occupancy, sampler, seed.child("relaxation"))
    return visits.occupancy, figures


def _measurements(setup: Setup) -> int:
    return math.ceil(setup.config.algorithm.records(setup.problem) / measurement_interval(setup))

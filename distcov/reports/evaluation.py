"""Measuring the cover as a run goes, on fresh episodes that do not affect training."""

from distcov.policies import Cover, StepCovers
from distcov.reports.assessments import relaxation
from distcov.reports.assessments.cells import measures
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import Setup


def measurement_interval(setup: Setup) -> int:
    """Rounds between measurements: by default about 20 in a run, or 4 if steps are slow."""
    total = setup.config.algorithm.records(setup.problem)
    measurements = 4 if setup.environment.form in ("loop", "pool") else 20
    if setup.config.algorithm.reads_experience:  # one costs as many steps as several of its rounds
        measurements = 1
    return setup.config.evaluation.every or max(1, total // measurements)


def measure(
    setup: Setup,
    cover: Cover | StepCovers,
    number: int,
    sampler: Sampler,
    seed: Seed,
    last: bool | None = None,
) -> tuple[Occupancy | None, dict[str, float]]:
    """The occupancy of the cover after round `number` and its figures, if they are due."""
    settings = setup.config.evaluation
    last = setup.is_last(number, 0) if last is None else last

    def is_due(every: int | None) -> bool:
        return every is not None and (number % every == 0 or bool(last))

    relaxation_due = is_due(settings.relaxation_every)
    cells_due = is_due(measurement_interval(setup))
    if not (settings.episodes and (cells_due or relaxation_due)):
        return None, {}

    episodes, cells = settings.episodes_for(cover.members), setup.problem.cells
    occupancy = sampler.occupancy(
        cover.at(None), episodes, seed, cells, averaging=settings.averaging
    )
    figures = measures(occupancy)
    if relaxation_due:
        figures |= relaxation.estimate(setup, occupancy, sampler, seed.child("relaxation"))
    return occupancy, figures

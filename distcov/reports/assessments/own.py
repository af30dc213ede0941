"""The algorithm's own assessment of its cover."""

from distcov.algorithms.assessment import Findings
from distcov.reports.assessments import Finished


def assess(finished: Finished) -> Findings:
    return finished.setup.config.algorithm.assess(finished.last, finished.evaluator)

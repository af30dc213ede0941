"""The parts of `distcov.reports.assessments.pictures`. Actors import them, so they stay light."""

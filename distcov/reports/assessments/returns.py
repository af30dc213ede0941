"""What the policies of a reward-driven run earn in fresh episodes."""

from distcov.reports.assessments import Findings, Finished
from distcov.solving.collect import measure_return


def assess(finished: Finished) -> Findings:
    policies = finished.last.policies
    episodes = finished.affordable(finished.settings.episodes, 2 * finished.sampler.horizon)
    if "greedy" not in policies or not episodes:
        return Findings()
    greedy, average = (
        measure_return(finished.sampler, policies[name], episodes, finished.seed.child(name))
        for name in ("greedy", "average")
    )
    return Findings(greedy | {"average_policy": average})

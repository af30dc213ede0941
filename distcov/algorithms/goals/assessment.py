"""Which of their own goals the members of a `goals` run reach, in fresh episodes."""

import numpy as np

from distcov.algorithms.assessment import Evaluator, Findings
from distcov.algorithms.goals.policies import GoalExplorer
from distcov.algorithms.goals.success import Outcomes, goal_charts
from distcov.policies import Cover

STEPS, MIN_EPISODES = 10_000, 20
LATEST = 0.25
"""The share of the members that is tried. The earliest have hardly learned yet."""
POOR = 0.1


def assess_goals(cover: Cover, evaluator: Evaluator) -> Findings:
    sampler, members = evaluator.sampler, cover.policies
    latest = [
        each
        for each in members[int((1 - LATEST) * len(members)) :]
        if isinstance(each, GoalExplorer)
    ]
    episodes = min(evaluator.episodes, max(STEPS // sampler.horizon, MIN_EPISODES))
    if not (latest and (episodes := evaluator.affordable(episodes, sampler.horizon))):
        return Findings()
    goals, reached = [], []
    for batch in sampler.stream(Cover.uniform(latest), episodes, evaluator.seed):
        for index, member in enumerate(latest[each] for each in batch.members):
            rows = batch.observations[1:, index][batch.alive[:, index]]
            goals.append(member.goal)
            reached.append(member.is_at_goal(rows).any())
    labels = map(sampler.spaces.observations.label, member.inputs.columns.achieved)
    rule = "coming within a landmark's radius of them"
    outcomes = Outcomes(np.array(goals), np.array(reached), rule, tuple(labels))
    share, warnings = float(outcomes.reached.mean()), []
    if share < POOR:
        warnings.append(
            f"The latest members reach only {share:.0%} of the goals that they aim at, so `solve` "
            "will reach few too. Learning needs more --steps."
        )
    charts = goal_charts("Goals that the latest members aim at", outcomes)
    return Findings({"goals_reached": share}, charts, warnings=warnings)

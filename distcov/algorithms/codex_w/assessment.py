"""CODEX.W's last learned weight function against the true one, where that can be known."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from distcov.algorithms.assessment import Evaluator, Findings
from distcov.algorithms.codex_w.data import roll_in_mixture
from distcov.algorithms.codex_w.weights import WeightFunction
from distcov.algorithms.rewards import pushforward_reward
from distcov.arrays import Array
from distcov.charts import Lines, Series
from distcov.data import Episodes, Transitions
from distcov.envs import published_mdp
from distcov.errors import InputError
from distcov.planners.exact import as_array
from distcov.policies import Cover, Policy

EPISODES_FACTOR = 10
"""Rare transitions matter most here, so this takes that many times `evaluation.episodes`."""
MAX_POINTS = 500


def assess_weights(
    weights: WeightFunction,
    covers: Sequence[Cover],
    policies: Sequence[Policy],
    evaluator: Evaluator,
) -> Findings:
    """`weights` were fitted for the step after `covers`, against these `policies` of that step."""
    step = len(covers)
    wanted = EPISODES_FACTOR * evaluator.episodes
    if not (episodes := evaluator.affordable(wanted, (1 + len(policies)) * (1 + step))):
        return Findings()
    batch = evaluator.sampler.collect(
        roll_in_mixture(covers[-1], policies, step),
        episodes,
        evaluator.seed,
        steps=range(step - 1, step),
        hidden_states=True,
    )
    arrives = batch.alive & ~batch.terminated
    if not len(transitions := batch.transitions(arrives)):
        return Findings()
    try:
        true, source = (
            _from_table(evaluator, transitions, policies, step),
            "the environment's table",
        )
    except InputError:
        if batch.hidden_states is None or evaluator.sampler.spaces.actions.count is None:
            return Findings()
        true = _from_hidden_states(evaluator, batch, policies, step)
        source = "counts on the hidden states, which is right for a block MDP"

    learned = weights(transitions).astype(np.float64)
    error = float(np.square(np.sqrt(learned) - np.sqrt(true)).mean())
    shown = slice(None, None, -(-len(true) // MAX_POINTS))
    points = Series(
        label="transitions", x=true[shown].tolist(), y=learned[shown].tolist(), style="points"
    )
    chart = Lines(
        title="Learned weights",
        caption=(
            f"Fresh transitions into step {step}, under the last round's weight function. True "
            f"weights are from {source}. The mean of (√learned − √true)² is {error:.2g}."
        ),
        x_label="true weight",
        y_label="learned weight",
        series=[points, Series(label="no error", x=[0, 1], y=[0, 1], style="dashed")],
    )
    return Findings({"weight_error": error}, [chart])


def _from_table(
    evaluator: Evaluator, transitions: Transitions, policies: Sequence[Policy], step: int
) -> Array:
    known = published_mdp(evaluator.environment)
    mdp = known.mdp
    here, there = map(known.states, (transitions.observations, transitions.next_observations))
    if min(here.min(), there.min()) < 0:
        raise InputError("the environment shows a state that its table does not list")
    visits = np.sum([mdp.occupancy(as_array(each, known, step), step) for each in policies], (0, 2))
    probability = mdp.table(step - 1).onward(here * mdp.actions + transitions.actions, there)
    return pushforward_reward(probability, visits[there])


def _from_hidden_states(
    evaluator: Evaluator, batch: Episodes, policies: Sequence[Policy], step: int
) -> Array:
    """In a block MDP the emission of x′ cancels, which leaves the weight of the hidden chain."""
    assert batch.hidden_states is not None
    visits = Counter[int]()
    for index, policy in enumerate(policies):
        visits.update(
            evaluator.hidden_states(policy, range(step, step + 1), len(batch), str(index))[0]
        )

    moves = np.column_stack([batch.hidden_states[0], batch.actions[0], batch.hidden_states[1]])
    tried = Counter((state, action) for state, action, _ in moves[batch.alive[0]].tolist())
    arrived = [tuple(move) for move in moves[batch.alive[0] & ~batch.terminated].tolist()]
    counts = Counter(arrived)
    probability = np.array([counts[move] / tried[move[:2]] for move in arrived])
    return pushforward_reward(probability, np.array([visits[move[2]] for move in arrived]))

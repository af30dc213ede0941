"""The certificate: proven bounds on the cover's L1-Coverage, wherever the dynamics are known."""

from typing import Any

import numpy as np

from distcov.algorithms.assessment import Findings
from distcov.arrays import Array
from distcov.charts import Lines, Series, Table
from distcov.data import Episodes
from distcov.envs import KnownMDP, published_mdp
from distcov.envs.batch import BatchEnv
from distcov.envs.known import NoTableError
from distcov.errors import InputError
from distcov.exact import FiniteMDP, certify, worst_pairs
from distcov.exact.certificate import work_at
from distcov.exact.reachability import MAX_WORK, reach_of_all_steps
from distcov.planners.exact import as_array
from distcov.policies import Cover, Policy, StepCovers, TablePolicy, UniformPolicy
from distcov.reports.assessments import Finished

WORST_PAIRS = 10
CHECK_EPISODES = 256
"""Played to compare an environment with its table, unless it is Gymnasium's own or ours."""
MAX_SURPRISE = 30.0
"""The limit on n KL(frequency ‖ probability). A true table exceeds it with probability e⁻³⁰."""
CALL_WORK = 50_000
"""Python's overhead for one step, in operations of dynamic programming."""


def assess(finished: Finished) -> Findings:
    problem, cover = finished.setup.problem, finished.last.cover
    horizon, epsilon = problem.horizon, problem.epsilon
    try:
        known = published_mdp(finished.setup.environment)
        _check_work(known, cover, horizon)
        reach = reach_of_all_steps(known.mdp, horizon)
        if not known.vouched:
            if not (count := finished.evaluator.affordable(CHECK_EPISODES, horizon)):
                raise InputError("evaluation.share leaves no steps to check the table with")
            check_table(known, finished.sampler.collect(cover.at(None), count, finished.seed))
    except NoTableError:
        return Findings()
    except InputError as error:
        return Findings(notices=[f"No certificate: {error}."])

    occupancies = cover_occupancies(known, cover, horizon)
    shared = known.mdp, epsilon, horizon
    certificate = list(finished.sampler.workers.map(_bounds, shared, list(enumerate(occupancies))))
    worst = _worst(known, occupancies, epsilon)
    coverability = (reach.sum(axis=1) * known.mdp.actions).tolist()
    summary = {"certificate": certificate, "linf_coverability": coverability, "worst_pairs": worst}
    return Findings(summary, [_curves(certificate, coverability), _table(worst)])


def cover_occupancies(known: KnownMDP, cover: Cover | StepCovers, horizon: int) -> Array:
    """(horizon, states, actions): dᵖ at each step, of the mixture that serves that step."""
    mdp = known.mdp
    occupancies = np.zeros((horizon, mdp.states, mdp.actions))
    if isinstance(cover, Cover):
        mixture = cover.merged()
        for policy, weight in zip(mixture.policies, mixture.weights, strict=True):
            occupancies += weight * mdp.occupancies(as_array(policy, known, horizon), horizon)
        return occupancies
    for step, occupancy in enumerate(occupancies):
        mixture = cover.at(step).merged()
        for policy, weight in zip(mixture.policies, mixture.weights, strict=True):
            occupancy += weight * mdp.occupancy(as_array(policy, known, step + 1), step)
    return occupancies


def check_table(known: KnownMDP, episodes: Episodes) -> None:
    """Refuse a table that the environment's own episodes contradict."""
    mdp, alive = known.mdp, episodes.alive
    rows = episodes.observations[:-1]
    states = np.full(alive.shape, -1)  # also for an episode that has ended
    states[alive] = known.states(rows[alive])
    if (states[alive] < 0).any():
        raise InputError("the environment shows a state that its table does not list")
    if _fails_chernoff_test(np.zeros_like(states[0]), states[0], mdp.start[states[0]]):
        raise InputError("the environment's episodes do not start as its table says")

    tables = [mdp.table(step) for step in range(len(alive) - 1)]
    for table in set(tables):
        taken = alive[:-1] & np.array([other is table for other in tables])[:, None]
        pairs = (states * mdp.actions + episodes.actions)[:-1][taken]
        targets, ending = states[1:][taken], table.expected(table.ends).ravel()
        probabilities = np.where(targets < 0, ending[pairs], table.onward(pairs, targets.clip(0)))
        if _fails_chernoff_test(pairs, targets, probabilities):
            raise InputError("the environment's episodes do not follow its table")


def _fails_chernoff_test(causes: Array, outcomes: Array, probabilities: Array) -> bool:
    """Whether some outcome follows its cause far more or less often than its probability allows."""
    from scipy.special import rel_entr

    both = np.column_stack([causes, outcomes])
    _, first, hits = np.unique(both, axis=0, return_index=True, return_counts=True)
    trials = np.bincount(causes)[causes[first]]
    seen, probability = hits / trials, probabilities[first].clip(0, 1)
    divergence = rel_entr(seen, probability) + rel_entr(1 - seen, 1 - probability)
    return bool((trials * divergence > MAX_SURPRISE).any())


def _check_work(known: KnownMDP, cover: Cover | StepCovers, horizon: int) -> None:
    mdp = known.mdp
    step_work = mdp.work(1)

    def cost(policy: Policy) -> int:
        """The work of one step of the policy. A network is run on every state."""
        if policy.has_memory:
            raise InputError("a member's actions depend on its memory")
        if isinstance(policy, TablePolicy | UniformPolicy):
            return step_work + CALL_WORK if isinstance(cover, Cover) else step_work
        return step_work + CALL_WORK + mdp.states * known.spaces.observations.feature_size

    if isinstance(cover, Cover):
        mixtures = [(cover, horizon)]
    else:
        mixtures = list(zip(cover.steps, range(horizon), strict=True))
    work = sum(steps * sum(map(cost, mixture.merged().policies)) for mixture, steps in mixtures)
    work += horizon * (5 * mdp.work(horizon) + 100 * CALL_WORK)  # the bounds, before any tightening
    if work > MAX_WORK:
        raise InputError(
            f"it would take {work:.1e} operations for {mdp.states:,} states, {horizon:,} steps and "
            f"{cover.members:,} members, and the limit is {MAX_WORK:.0e}"
        )


def _bounds(
    env: BatchEnv, shared: tuple[FiniteMDP, float, int], task: tuple[int, Array]
) -> dict[str, float]:
    (mdp, epsilon, horizon), (step, occupancy) = shared, task
    found = certify(mdp, occupancy, step, epsilon, work=work_at(step, horizon))
    return {"step": step, "epsilon": epsilon, "lower": found.lower, "upper": found.upper}


def _worst(known: KnownMDP, occupancies: Array, epsilon: float) -> list[dict[str, Any]]:
    """The worst pairs of all steps. States and actions are numbered from 0, as in the table."""
    pairs = [
        {"step": step, **pair._asdict()}
        for step, occupancy in enumerate(occupancies)
        for pair in worst_pairs(known.mdp, occupancy, step, epsilon, WORST_PAIRS)
    ]
    pairs.sort(key=lambda pair: (np.float32(pair["ratio"]), pair["reach"]), reverse=True)
    return pairs[:WORST_PAIRS]


def _curves(certificate: list[dict[str, float]], coverability: list[float]) -> Lines:
    steps = [bounds["step"] for bounds in certificate]
    return Lines(
        title="Certificate",
        caption=(
            f"The cover's L1-Coverage at ε = {certificate[0]['epsilon']:g} is proven to lie "
            "between the bounds. Lower is better, and some cover always gets to C∞ or below."
        ),
        x_label="step",
        y_label="L1-Coverage",
        series=[
            Series(label="upper bound", x=steps, y=[bounds["upper"] for bounds in certificate]),
            Series(label="lower bound", x=steps, y=[bounds["lower"] for bounds in certificate]),
            Series(label="C∞", x=steps, y=coverability, style="dashed"),
        ],
    )


def _table(worst: list[dict[str, Any]]) -> Table:
    return Table(
        title="Pairs covered worst",
        caption=(
            "Reach is the most probability that any policy puts on the pair. The ratio is "
            "reach / (occupancy + ε × reach), and 1 / ε means that the cover misses it."
        ),
        columns=list(worst[0]),
        rows=[list(pair.values()) for pair in worst],
    )

"""The coverability coefficients that are the value of a minimax game, computed as proven bounds.

One player picks a data distribution (a design), and the other the policy that it covers worst (a
rival). The loss is convex in the design. Any design gives an upper bound. Any mixture of rivals
gives a lower one: its mean loss lies above its tangent, and minimising that is linear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.exact.certificate import STEP_WORK, certify
from distcov.exact.coverability import uniform_reference
from distcov.exact.mdp import FiniteMDP
from distcov.exact.rivals import Bounds, Policies, Rivals, check_positive_epsilon, ratio
from distcov.exact.table import numbers

ROUNDS = 40
MAX_PAIRS = 10**4
MAX_LISTED = 10**6
"""All deterministic policies are enumerated if policies × pairs is at most this."""
INITIAL_WEIGHT = 1e-9
"""The weight of the initial design in every later one, which keeps all losses finite."""


@dataclass(frozen=True)
class Game:
    """Designs and occupancies are flat arrays over the pairs."""

    rivals: Rivals
    losses: Callable[[Array, Array], Array]
    """(design, rivals' occupancies) → the loss against each rival."""
    gradient: Callable[[Array, Array, Array], Array]
    """(design, rivals' occupancies, their weights) → the gradient of the mean loss."""
    strong_rivals: Callable[[Array], tuple[Array, float]]
    """design → the occupancies of strong rivals, and an upper bound on the worst-case loss.
    It is not called if the rivals are listed."""
    best_design: Callable[[Array], Array]
    """reward → the feasible design that maximises it."""


def l1_coverability(
    mdp: FiniteMDP, step: int, epsilon: float, policies: Policies = None, *, tolerance: float = 0.01
) -> Bounds:
    """Cov = inf over mixtures p of the policies of Ψ(p). It is at most C∞."""
    check_positive_epsilon(epsilon)
    rivals = _rivals(mdp, step, policies)
    most = rivals.reach

    def best(reward: Array) -> Array:
        return rivals.best(reward.reshape(most.shape)).ravel()

    # A short run of Algorithm 1 gives the initial design.
    members, visits = [], np.zeros(most.size)
    for _ in range(min(int(np.count_nonzero(most)) + 1, 1000)):
        members.append(best(ratio(most.ravel(), visits + most.ravel())))
        visits += members[-1]
    lower, upper = _solve_game(_coverage_game(rivals, epsilon, best, tolerance), members, tolerance)
    return Bounds(lower, max(lower, min(upper, float(most.sum()))))


def average_coverability(
    mdp: FiniteMDP, step: int, policies: Policies = None, *, tolerance: float = 0.01
) -> Bounds:
    """C₁ = inf over μ of sup over π of E^π[d^π / μ]. It is at most C∞."""
    rivals = _rivals(mdp, step, policies)
    if not (most := rivals.reach.ravel()).any():
        return Bounds(0.0, 0.0)
    game = _coverage_game(rivals, 0.0, _best_vertex, tolerance)
    return _solve_game(game, [most / most.sum()], tolerance, over_pairs=True)


def feature_coverability(
    mdp: FiniteMDP, features: Any, step: int, policies: Policies = None, *, tolerance: float = 0.01
) -> Bounds:
    """C_φ = inf over μ of sup over π of ‖E^π[φ]‖² in Σ_μ⁻¹, for φ (states, actions, dimension).

    It is at most the dimension.
    """
    features, shape = numbers(features, "the features"), (mdp.states, mdp.actions)
    if features.ndim != 3 or features.shape[:2] != shape:
        raise InputError(
            f"the features must have the shape {(*shape, 'dimension')}, not {features.shape}"
        )
    # C_φ is the same in any basis of the features' span, and in this one Σ_μ is invertible.
    flat = features.reshape(mdp.states * mdp.actions, -1)
    basis = np.linalg.svd(flat, full_matrices=False)[0][:, : np.linalg.matrix_rank(flat)]
    rivals = _rivals(mdp, step, policies)
    if rivals.listed is None:  # a convex function is largest at a deterministic policy
        rivals = Rivals(mdp, step, _deterministic_occupancies(mdp, step))
    if not (basis.size and rivals.reach.any()):
        return Bounds(0.0, 0.0)

    def whitened(design: Array) -> Array:
        root = np.linalg.cholesky((basis.T * design) @ basis)
        return np.linalg.solve(root, basis.T).T

    def losses(design: Array, occupancies: Array) -> Array:
        return ((occupancies @ whitened(design)) ** 2).sum(axis=1)

    def gradient(design: Array, occupancies: Array, mixture: Array) -> Array:
        white = whitened(design)
        return -((white @ (occupancies @ white).T) ** 2) @ mixture

    def strong_rivals(design: Array) -> tuple[Array, float]:
        white = whitened(design)
        lengths = (white**2).sum(axis=1)
        rewards = np.vstack([lengths, white.T, -white.T])
        for _ in range(4):  # local search: plan for the gradient of the loss
            occupancies = np.array([rivals.best(each.reshape(shape)).ravel() for each in rewards])
            rewards = occupancies @ white @ white.T
        # Two bounds on ‖E[φ]‖: Jensen's inequality, and a box from planning along each axis.
        axes = white.T.reshape(-1, *shape)
        sides = [max(rivals.max_value(axis), rivals.max_value(-axis)) for axis in axes]
        jensen = rivals.max_value(np.sqrt(lengths).reshape(shape)) ** 2
        return occupancies, min(jensen, float(np.square(sides).sum()))

    game = Game(rivals, losses, gradient, strong_rivals, _best_vertex)
    lower, upper = _solve_game(game, [uniform_reference(mdp).ravel()], tolerance, over_pairs=True)
    return Bounds(lower, max(lower, min(upper, float(basis.shape[1]))))


def _rivals(mdp: FiniteMDP, step: int, policies: Policies) -> Rivals:
    if (pairs := mdp.states * mdp.actions) > MAX_PAIRS:
        raise InputError(
            f"the MDP has {pairs:,} state-action pairs, and the limit for this number is "
            f"{MAX_PAIRS:,}. C∞ is an upper bound on L1-coverability and average coverability."
        )
    return Rivals.of(mdp, step, policies)


def _deterministic_occupancies(mdp: FiniteMDP, step: int) -> Array | None:
    """(policies, states, actions) at `step`, if they are few enough to list."""
    masses, found = mdp.start[None], []
    for now in range(step + 1):
        count = sum(mdp.actions ** int(np.count_nonzero(mass)) for mass in masses)
        if count * max(mdp.states * mdp.actions, 100) > MAX_LISTED:
            return None
        found = [
            mass[:, None] * np.equal.outer(choice, range(mdp.actions))
            for mass in masses
            for choice in product(*(range(mdp.actions if here else 1) for here in mass))
        ]
        masses = np.unique([mdp.table(now).push(occupancy) for occupancy in found], axis=0)
    return np.array(found)


def _coverage_game(
    rivals: Rivals, epsilon: float, best_design: Callable[[Array], Array], tolerance: float
) -> Game:
    mdp = rivals.mdp

    def losses(design: Array, occupancies: Array) -> Array:
        return (occupancies * ratio(occupancies, design + epsilon * occupancies)).sum(axis=1)

    def gradient(design: Array, occupancies: Array, mixture: Array) -> Array:
        return -mixture @ ratio(occupancies, design + epsilon * occupancies) ** 2

    def strong_rivals(design: Array) -> tuple[Array, float]:
        occupancy = design.reshape(mdp.states, mdp.actions)
        found = certify(
            mdp, occupancy, rivals.step, epsilon, tolerance=tolerance / 2, work=STEP_WORK / 10
        )
        # Add the rivals that differ only in their last action, which the design must also cover.
        turns = [np.roll(found.rival, turn, axis=1).ravel() for turn in range(mdp.actions)]
        return np.array(turns), found.upper

    return Game(rivals, losses, gradient, strong_rivals, best_design)


def _best_vertex(reward: Array) -> Array:
    """The distribution that maximises `reward`: a point mass."""
    return (np.arange(len(reward)) == reward.argmax()).astype(np.float64)


def _solve_game(
    game: Game, members: list[Array], tolerance: float, *, over_pairs: bool = False
) -> Bounds:
    """Alternate best responses, until the bounds meet or the rounds run out.

    A design is a mixture of `members`. With `over_pairs`, it is any distribution on their support.
    """
    from scipy.sparse import eye_array

    design, lower, upper = np.mean(members, axis=0), 0.0, np.inf
    initial, occupancies = design, np.zeros((0, len(design)))
    weights = design[design > 0] if over_pairs else np.full(len(members), 1 / len(members))
    for turn in range(ROUNDS):
        if (listed := game.rivals.listed) is None:
            found, proven = game.strong_rivals(design)
        else:
            found = listed.reshape(len(listed), -1)
            proven = float(game.losses(design, found).max())
        upper, occupancies = min(upper, proven), np.unique(np.vstack([occupancies, found]), axis=0)
        if upper <= (1 + tolerance) * lower or game.losses(design, occupancies).max() == 0:
            break
        parts = (
            eye_array(len(initial), format="csr")[initial > 0] if over_pairs else np.array(members)
        )
        sharpness = min(10 * 1.5**turn, 10 / tolerance)
        weights, design, mixture = _minimax_design(
            game, parts, initial, weights, occupancies, sharpness
        )
        gradient = game.gradient(design, occupancies, mixture)
        member = game.best_design(-gradient)
        tangent = mixture @ game.losses(design, occupancies) + gradient @ (member - design)
        lower = max(lower, float(tangent))
        if not over_pairs:
            members, weights = [*members, member], np.append(weights, weights.mean() / 10)
    return Bounds(lower, max(lower, upper))


def _minimax_design(
    game: Game,
    parts: Any,
    initial: Array,
    weights: Array,
    occupancies: Array,
    sharpness: float,
) -> tuple[Array, Array, Array]:
    """Minimise a soft maximum of the losses over mixtures of `parts`.

    Returns the parts' weights, the design, and the softmax weights of the rivals. The
    variables are the weights' square roots, which needs no constraint.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    def evaluate(roots: Array) -> tuple[Array, Array, Array]:
        weights = roots**2 / (roots @ roots)
        design = (1 - INITIAL_WEIGHT) * (weights @ parts) + INITIAL_WEIGHT * initial
        return weights, design, game.losses(design, occupancies)

    scale = sharpness / evaluate(np.sqrt(weights))[2].max()

    def objective(roots: Array) -> tuple[float, Array]:
        weights, design, losses = evaluate(roots)
        slopes = parts @ game.gradient(design, occupancies, softmax(scale * losses))
        gradient = 2 * roots * (slopes - weights @ slopes) / (roots @ roots)
        return logsumexp(scale * losses), scale * gradient

    start = np.sqrt(weights + 1e-4 * weights.mean())  # a root of 0 would never move again
    options = {"maxiter": 200, "ftol": 1e-13}
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    weights, design, losses = evaluate(found.x)
    return weights, design, softmax(scale * losses)

"""The coverability coefficients that are the value of a minimax game, computed as proven bounds.

One player picks a data distribution (a design), and the other the policy that it covers worst. The
loss is convex in the design. Any design gives an upper bound. Any distribution over policies (a
lottery) gives a lower one: its mean loss lies above its tangent, and minimising that is linear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from distcov.arrays import Array
from distcov.errors import InputError
from distcov.exact.certificate import STEP_WORK, certify
from distcov.exact.mdp import FiniteMDP
from distcov.exact.rivals import Bounds, Policies, Rivals, check_positive_epsilon, ratio
from distcov.exact.table import numbers

ROUNDS = 40
MAX_PAIRS = 10**4
MAX_LISTED = 10**6
"""All deterministic policies are enumerated if policies × pairs is at most this."""
FLOOR = 1e-9
"""The weight of the initial design in every later one, which keeps all losses finite."""


@dataclass(frozen=True)
class Game:
    """Designs and occupancies are flat arrays over the pairs."""

    losses: Callable[[Array, Array], Array]
    """(design, rivals' occupancies) → the loss against each rival."""
    gradient: Callable[[Array, Array, Array], Array]
    """(design, rivals' occupancies, lottery) → the gradient of the mean loss."""
    challenge: Callable[[Array], tuple[Array, float]]
    """design → the occupancies of strong rivals, and an upper bound on the worst-case loss."""
    improve: Callable[[Array], Array]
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
    lower, upper = _play(_coverage_game(rivals, epsilon, best, tolerance), members, tolerance)
    return Bounds(lower, max(lower, min(upper, float(most.sum()))))


def average_coverability(
    mdp: FiniteMDP, step: int, policies: Policies = None, *, tolerance: float = 0.01
) -> Bounds:
    """C₁ = inf over μ of sup over π of E^π[d^π / μ]. It is at most C∞."""
    rivals = _rivals(mdp, step, policies)
    if not (most := rivals.reach.ravel()).any():
        return Bounds(0.0, 0.0)
    game = _coverage_game(rivals, 0.0, _best_vertex, tolerance)
    return _play(game, [most / most.sum()], tolerance, free=True)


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

    def losses(design: Array, rows: Array) -> Array:
        return ((rows @ whitened(design)) ** 2).sum(axis=1)

    def gradient(design: Array, rows: Array, lottery: Array) -> Array:
        white = whitened(design)
        return -((white @ (rows @ white).T) ** 2) @ lottery

    def challenge(design: Array) -> tuple[Array, float]:
        if rivals.listed is not None:
            rows = rivals.listed.reshape(len(rivals.listed), -1)
            return rows, float(losses(design, rows).max())
        white = whitened(design)
        lengths = (white**2).sum(axis=1)
        rewards = np.vstack([lengths, white.T, -white.T])
        for _ in range(4):  # climb, as the certificate does
            rows = np.array([rivals.best(reward.reshape(shape)).ravel() for reward in rewards])
            rewards = rows @ white @ white.T
        # Two bounds on ‖E[φ]‖: Jensen's inequality, and a box from planning along each axis.
        sides = [max(rivals.most(s * axis.reshape(shape)) for s in (1, -1)) for axis in white.T]
        jensen = rivals.most(np.sqrt(lengths).reshape(shape)) ** 2
        return rows, min(jensen, float(np.square(sides).sum()))

    game = Game(losses, gradient, challenge, _best_vertex)
    lower, upper = _play(game, [np.full(len(flat), 1 / len(flat))], tolerance, free=True)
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
    rivals: Rivals, epsilon: float, improve: Callable[[Array], Array], tolerance: float
) -> Game:
    mdp = rivals.mdp

    def losses(design: Array, rows: Array) -> Array:
        return (rows * ratio(rows, design + epsilon * rows)).sum(axis=1)

    def gradient(design: Array, rows: Array, lottery: Array) -> Array:
        return -lottery @ ratio(rows, design + epsilon * rows) ** 2

    def challenge(design: Array) -> tuple[Array, float]:
        if rivals.listed is not None:
            rows = rivals.listed.reshape(len(rivals.listed), -1)
            return rows, float(losses(design, rows).max())
        occupancy = design.reshape(mdp.states, mdp.actions)
        found = certify(
            mdp, occupancy, rivals.step, epsilon, tolerance=tolerance / 2, work=STEP_WORK / 10
        )
        # Add the rivals that differ only in their last action, which the design must also cover.
        turns = [np.roll(found.rival, turn, axis=1).ravel() for turn in range(mdp.actions)]
        return np.array(turns), found.upper

    return Game(losses, gradient, challenge, improve)


def _best_vertex(reward: Array) -> Array:
    return (np.arange(len(reward)) == reward.argmax()).astype(np.float64)


def _play(game: Game, members: list[Array], tolerance: float, *, free: bool = False) -> Bounds:
    """Alternate best responses, until the bounds meet or the rounds run out.

    A design mixes `members`, or if it is `free`, the pairs on which their mean has mass.
    """
    from scipy.sparse import eye_array

    design, lower, upper = np.mean(members, axis=0), 0.0, np.inf
    initial, rows = design, np.zeros((0, len(design)))
    weights = design[design > 0] if free else np.full(len(members), 1 / len(members))
    for turn in range(ROUNDS):
        found, proven = game.challenge(design)
        upper, rows = min(upper, proven), np.unique(np.vstack([rows, found]), axis=0)
        if upper <= (1 + tolerance) * lower or game.losses(design, rows).max() == 0:
            break
        mix = eye_array(len(initial), format="csr")[initial > 0] if free else np.array(members)
        sharpness = min(10 * 1.5**turn, 10 / tolerance)
        weights, design, lottery = _design(game, mix, initial, weights, rows, sharpness)
        gradient = game.gradient(design, rows, lottery)
        member = game.improve(-gradient)
        tangent = lottery @ game.losses(design, rows) + gradient @ (member - design)
        lower = max(lower, float(tangent))
        if not free:
            members, weights = [*members, member], np.append(weights, weights.mean() / 10)
    return Bounds(lower, max(lower, upper))


def _design(
    game: Game, mix: Any, initial: Array, weights: Array, rows: Array, sharpness: float
) -> tuple[Array, Array, Array]:
    """The weights and design that minimise a soft maximum of the losses, and its lottery."""
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    def unpacked(roots: Array) -> tuple[Array, Array, Array]:
        weights = roots**2 / (roots @ roots)
        design = (1 - FLOOR) * (weights @ mix) + FLOOR * initial
        return weights, design, game.losses(design, rows)

    scale = sharpness / unpacked(np.sqrt(weights))[2].max()

    def objective(roots: Array) -> tuple[float, Array]:
        weights, design, losses = unpacked(roots)
        slopes = mix @ game.gradient(design, rows, softmax(scale * losses))
        gradient = 2 * roots * (slopes - weights @ slopes) / (roots @ roots)
        return logsumexp(scale * losses), scale * gradient

    start = np.sqrt(weights + 1e-4 * weights.mean())  # a root of 0 would never move again
    options = {"maxiter": 200, "ftol": 1e-13}
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    weights, design, losses = unpacked(found.x)
    return weights, design, softmax(scale * losses)

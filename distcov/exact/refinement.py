"""Refinement: a smaller and better mixture from a given one. This goes beyond the paper.

The weights maximise Σ m log(dᵖ + ε m), where m = max over π of d^π. The gradient is the slope g = m
/ (dᵖ + ε m) of the certificate's chord. At the optimum, max over π of E^π[g] = Eᵖ[g], which is less
than Σ m = C∞. So the certificate's upper bound is below C∞.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.exact.certificate import STEP_WORK, certify
from distcov.exact.mdp import FiniteMDP
from distcov.exact.reachability import reachable
from distcov.exact.rivals import Rivals, check_positive_epsilon
from distcov.exact.table import distribution

ROUNDS = 30
"""Maximum rounds of adding best responses and refitting the weights."""
RESPONSES = 32
"""Maximum best responses added in one round."""
ITERATIONS = 100
"""Maximum L-BFGS-B iterations in one fit of the weights."""
MAX_DENSE = 10**9
"""Redundant members are always removed if pairs × members² is at most this."""


class Mixture(NamedTuple):
    weights: Array
    policies: list[Any]


def refine(
    mdp: FiniteMDP,
    step: int,
    epsilon: float,
    weights: Any,
    policies: Sequence[Any],
    *,
    tolerance: float = 1e-3,
    best_responses: bool = True,
    work: float = STEP_WORK,
) -> Mixture:
    """A mixture for `step` whose certified upper bound is no worse than that of the one given.

    It has no more members than that one, and at most one more than there are reachable pairs.
    Members that stay are not copied. It stops within `tolerance` of the optimum. `work` is the
    budget of each certificate that it compares.
    """
    check_positive_epsilon(epsilon)
    weights = distribution(weights, "the weights", (len(policies),))
    optimizer = MixtureOptimizer.at_step(mdp, step, epsilon, Rivals(mdp, step).reach)
    given = optimizer.merged(weights, policies)
    if not optimizer.reach.any():  # every episode has ended
        return Mixture(np.ones(1), given.policies[:1])

    def upper(mixture: Mixture) -> float:
        return certify(mdp, optimizer.occupancy(mixture), step, epsilon, work=work).upper

    rounds = ROUNDS if best_responses else 0
    best = optimizer.reduced(optimizer.improved(given, len(policies), rounds, tolerance))
    return best if upper(best) <= upper(given) else optimizer.reduced(given)


def compact(mdp: FiniteMDP, step: int, weights: Any, policies: Sequence[Any]) -> Mixture:
    """A mixture with the same occupancy at `step`, without redundant members."""
    optimizer = MixtureOptimizer.at_step(
        mdp, step, 1.0, np.outer(reachable(mdp, step), np.ones(mdp.actions))
    )
    merged = optimizer.merged(distribution(weights, "the weights", (len(policies),)), policies)
    return optimizer.reduced(merged) if optimizer.reach.any() else merged


class MixtureOptimizer:
    """Maximises Σ m log(dᵖ + ε m) by fully corrective Frank-Wolfe, and caches occupancies."""

    def __init__(
        self,
        reach: Array,
        epsilon: float,
        occupancy_of: Callable[[Any], Array],
        best_response: Callable[[Array], Any],
        fixed: Array | float = 0.0,
    ) -> None:
        """`fixed` is added to every mixture's occupancy, for members whose weights are settled."""
        self.reach, self._occupancy_of, self._best_response = reach, occupancy_of, best_response
        self._pairs = np.flatnonzero(reach)
        self._pair_reach = reach.ravel()[self._pairs]
        self._floor = (epsilon * reach + fixed).ravel()[self._pairs]
        self._cache: dict[int, tuple[Any, Array, Array]] = {}  # holds the policy, to keep its id

    @classmethod
    def at_step(cls, mdp: FiniteMDP, step: int, epsilon: float, reach: Array) -> "MixtureOptimizer":
        return cls(
            reach,
            epsilon,
            lambda policy: mdp.occupancy(policy, step),
            lambda slopes: mdp.solve_step(slopes, step).actions,
        )

    def improved(self, given: Mixture, limit: int, rounds: int, tolerance: float) -> Mixture:
        """Add best responses and refit, up to `rounds` times. It keeps at most `limit` members."""
        best = self.fitted(given, limit)
        for _ in range(rounds):
            if not (responses := self.responses(best, tolerance)):
                break
            wider = Mixture(np.pad(best.weights, (0, len(responses))), best.policies + responses)
            fitted = self.fitted(self.merged(*wider), limit)
            gain = self.objective(fitted) - self.objective(best)
            best = fitted if gain > 0 else best
            if gain <= (tolerance / 10 if len(best.policies) == limit else 0):
                break  # further gains would need more members than are allowed
        return best

    def merged(self, weights: Array, policies: Sequence[Any]) -> Mixture:
        """Merge the members that have the same occupancy."""
        firsts: dict[bytes, int] = {}
        keys = (b"".join(map(np.ndarray.tobytes, self._support(policy))) for policy in policies)
        groups = [firsts.setdefault(key, index) for index, key in enumerate(keys)]
        kept = list(firsts.values())
        return Mixture(np.bincount(groups, weights)[kept], [policies[index] for index in kept])

    def objective(self, mixture: Mixture) -> float:
        logs = np.log(self._occupancy(mixture) + self._floor)
        return float(np.average(logs, weights=self._pair_reach))

    def occupancy(self, mixture: Mixture) -> Array:
        occupancy = np.zeros_like(self.reach)
        occupancy.flat[self._pairs] = self._occupancy(mixture)
        return occupancy

    def fitted(self, mixture: Mixture, limit: int) -> Mixture:
        """Optimise the weights, and keep at most the `limit` heaviest members."""
        from scipy.optimize import minimize

        members = self._matrix(mixture.policies)
        columns, floor = members.T, self._floor
        shares = self._pair_reach / self._pair_reach.sum()
        scale = len(mixture.weights)  # variables near 1 suit the first steps of L-BFGS-B

        # The negative objective, made homogeneous so that its minimiser over w ≥ 0 has Σ w = 1.
        def loss(scaled: Array) -> tuple[float, Array]:
            weights = scaled / scale
            mass = columns @ weights + floor * weights.sum() + 1e-12 * floor
            slopes = shares / mass
            value = weights.sum() - shares @ np.log(mass)
            return value * scale, 1 - members @ slopes - floor @ slopes

        found = minimize(
            loss,
            mixture.weights * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * scale,
            options={"maxiter": ITERATIONS, "gtol": 1e-4, "ftol": 0},
        )
        fitted = _on_support(found.x, mixture.policies)
        if len(fitted.weights) > limit:
            fitted = self.reduced(fitted)
        if len(fitted.weights) > limit:
            fitted.weights[np.argsort(fitted.weights, kind="stable")[:-limit]] = 0
            return self.fitted(_on_support(*fitted), limit)
        return fitted

    def responses(self, mixture: Mixture, tolerance: float) -> list[Array]:
        """Policies that would raise the objective, from some steps of Frank-Wolfe."""
        found: list[Array] = []
        occupancy, slopes = self._occupancy(mixture), np.zeros_like(self.reach)
        share = 1 / (len(mixture.weights) + RESPONSES)
        for _ in range(RESPONSES):
            slopes.flat[self._pairs] = own = self._pair_reach / (occupancy + self._floor)
            pairs, mass = self._support(response := self._best_response(slopes))
            if mass @ own[pairs] <= (1 + tolerance) * (occupancy @ own):
                break
            found.append(response)
            occupancy *= 1 - share
            occupancy[pairs] += share * mass
        return found

    def reduced(self, mixture: Mixture) -> Mixture:
        """The same occupancy from at most pairs + 1 members, as Carathéodory's theorem allows."""
        from scipy.optimize import nnls

        pairs, members = len(self._pairs), len(mixture.weights)
        if members <= pairs + 1 and pairs * members**2 > MAX_DENSE:
            return mixture
        rows = np.vstack([self._matrix(mixture.policies).toarray().T, np.ones(members)])
        rows = rows[(wanted := rows @ mixture.weights) > 0] / wanted[wanted > 0, None]
        weights, _ = nnls(rows, np.ones(len(rows)), maxiter=100 * members)
        return _on_support(weights, mixture.policies)

    def _support(self, policy: Any) -> tuple[Array, Array]:
        """The indices into `_pairs` that the policy visits, and its occupancy of each."""
        if id(policy) not in self._cache:
            mass = self._occupancy_of(policy).ravel()[self._pairs]
            self._cache[id(policy)] = policy, np.flatnonzero(mass), mass[mass > 0]
        return self._cache[id(policy)][1:]

    def _matrix(self, policies: Sequence[Any]) -> Any:
        """Sparse (members, reachable pairs)."""
        from scipy.sparse import csr_array

        pairs, mass = zip(*map(self._support, policies), strict=True)
        rows = np.concatenate(mass), np.concatenate(pairs), np.cumsum([0, *map(len, pairs)])
        return csr_array(rows, shape=(len(policies), len(self._pairs)))

    def _occupancy(self, mixture: Mixture) -> Array:
        return mixture.weights @ self._matrix(mixture.policies)


def _on_support(weights: Array, policies: Sequence[Any]) -> Mixture:
    kept = np.flatnonzero(weights > 0).tolist()
    return Mixture(weights[kept] / weights[kept].sum(), [policies[index] for index in kept])

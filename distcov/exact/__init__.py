"""Finite MDPs, and what can be computed exactly on them."""

from distcov.exact.mdp import FiniteMDP, Solution
from distcov.exact.reachability import reach, reachable
from distcov.exact.table import Table

__all__ = ["FiniteMDP", "Solution", "Table", "reach", "reachable"]

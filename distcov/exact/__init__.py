"""Finite MDPs, and what can be computed exactly on them."""

from distcov.exact.certificate import Certificate, certify, worst_pairs
from distcov.exact.coverability import (
    concentrability,
    linf_coverability,
    pushforward_coverability,
    uniform_reference,
)
from distcov.exact.designs import average_coverability, feature_coverability, l1_coverability
from distcov.exact.families import BlockMDP, LowRankMDP
from distcov.exact.mdp import FiniteMDP
from distcov.exact.objectives import (
    admissible_linf,
    l1_coverage,
    linf_relaxation,
    pushforward_relaxation,
)
from distcov.exact.reachability import reach, reachable
from distcov.exact.refinement import compact, refine
from distcov.exact.rivals import Bounds
from distcov.exact.table import TransitionTable

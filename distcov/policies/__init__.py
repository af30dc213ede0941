"""Policies, covers, and the format in which they are saved."""

from distcov.policies.cover import Cover, StepCovers
from distcov.policies.encoding import storable
from distcov.policies.lookup import LookupPolicy
from distcov.policies.network import Mlp, NetworkPolicy
from distcov.policies.policy import Policy, StepwisePolicy, TablePolicy, UniformPolicy, splice

__all__ = [
    "Cover",
    "LookupPolicy",
    "Mlp",
    "NetworkPolicy",
    "Policy",
    "StepCovers",
    "StepwisePolicy",
    "TablePolicy",
    "UniformPolicy",
    "splice",
    "storable",
]

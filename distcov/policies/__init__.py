"""Policies and covers."""

from distcov.networks import Mlp
from distcov.policies.cover import Cover, StepCovers
from distcov.policies.lookup import LookupPolicy
from distcov.policies.network import NetworkPolicy
from distcov.policies.policy import Policy, StepwisePolicy, TablePolicy, UniformPolicy, splice
from distcov.storable import storable

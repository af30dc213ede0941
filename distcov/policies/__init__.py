"""Policies and covers."""

from distcov.networks import Mlp
from distcov.policies.actors import ActorPolicy
from distcov.policies.composite import StepwisePolicy, splice
from distcov.policies.cover import Cover, StepCovers
from distcov.policies.embedded import EmbeddedPolicy
from distcov.policies.network import NetworkPolicy
from distcov.policies.policy import LookupPolicy, Policy, TablePolicy, UniformPolicy
from distcov.policies.recall import RecallPolicy
from distcov.storable import storable

"""Explore an environment without a reward, and get a policy cover."""

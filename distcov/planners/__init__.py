"""Planners: given a reward, find a policy for it."""

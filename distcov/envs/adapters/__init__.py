"""Stepping a batch of episodes: one adapter for each form that an environment comes in."""

"""Objectives: from what the cover has visited to a reward for what it lacks."""

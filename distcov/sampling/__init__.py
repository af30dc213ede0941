"""Rollouts and visit counts, and the Ray actors that make both."""

"""Batched environments: the adapter for any Gymnasium environment, and the built-in ones."""

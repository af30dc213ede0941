"""Gymnasium wrappers that bring coverage into a learner of the user's own."""

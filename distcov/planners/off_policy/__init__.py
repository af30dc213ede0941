"""The off-policy learners that several methods share. Only `replay` imports without torch."""

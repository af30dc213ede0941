"""The baseline of random network distillation."""

"""The method `codex_landmarks`."""

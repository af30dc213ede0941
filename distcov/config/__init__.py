"""From presets, files and flags to the checked settings of a run."""

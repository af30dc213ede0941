"""From a config to a run folder: wiring, saving, logging and reporting."""

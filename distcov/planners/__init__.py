"""Planners: given a reward, find a policy for it."""

import warnings

# Importing RLlib imports dm_control if that is installed, which then looks for a display.
warnings.filterwarnings("ignore", ".*DISPLAY environment variable is missing", module="glfw")

"""What the probes cost on twelve environments, and the warnings that a run of each starts with.

python experiments/speed/probes.py [--seeds=N]
"""

import argparse
import time

from distcov.config.layers import load_config
from distcov.seeds import Seed
from distcov.setup.probe import probe
from distcov.setup.resolve import environment_of, set_up
from experiments.speed.environments import ENVIRONMENTS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = parser.parse_args().seeds
    print("| Environment | Most steps | Most CPU seconds | Alarms | Warnings of a run |")
    print("|---|--:|--:|--:|---|")
    for name in ENVIRONMENTS:
        config = load_config(None, {"env": name})
        environment, steps, seconds, alarms = environment_of(config), [], [], 0
        for seed in range(seeds):
            began = time.process_time()
            probed = probe(environment, Seed(seed).child("probe"))
            seconds.append(time.process_time() - began)
            steps.append(probed.usage.env_steps)
            alarms += bool(probed.environment.findings)
        warnings = " ".join(set_up(config).warnings) or "none"
        print(f"| {name} | {max(steps)} | {max(seconds):.3f} | {alarms} | {warnings} |")


if __name__ == "__main__":
    main()

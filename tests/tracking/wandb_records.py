"""Reading back what the W&B client wrote to a run folder."""

import json
import subprocess
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

# What `wandb leet inspect` runs, called directly to save the start-up of Python and of wandb.
CORE = Path(find_spec("wandb").origin).parent / "bin" / "wandb-core"


@dataclass
class Sitting:
    """The records of one sitting of a run: its start, or one resume."""

    records: list[dict]

    def of(self, kind):
        return [record[kind] for record in self.records if record["type"] == kind]

    @property
    def run(self):
        """`run_id`, `project`, `run_group`, `display_name`, `tags` and so on."""
        return self.of("run")[0]

    @property
    def config(self):
        return self.run["config"]["update"]

    @property
    def history(self):
        """One row for each round."""
        return [record["item"] for record in self.of("history") if "round" in record["item"]]

    @property
    def charts(self):
        """The names of the pictures and tables, such as `charts/occupancy_of_the_cover`."""
        keys = [key for record in self.of("history") for key in record["item"]]
        return {key.split(".")[0] for key in keys if key.startswith("charts/")}

    @property
    def summary(self):
        return {k: v for record in self.of("summary") for k, v in record.get("update", {}).items()}

    @property
    def cover_files(self):
        covers = [artifact for artifact in self.of("artifact") if artifact["type"] == "cover"]
        return [entry["path"] for cover in covers for entry in cover["manifest"]["contents"]]

    @property
    def exit_code(self):
        return self.of("exit")[-1].get("exit_code", 0)


def read_wandb(folder):
    """The sittings of the run in `folder`, oldest first."""
    sittings = []
    for path in Path(folder).glob("wandb/*run-*/*.wandb"):
        lines = subprocess.run(
            [
                CORE,
                "leet",
                "inspect",
                "--no-observability",
                "--json",
                "--run-file",
                path,
                path.parent,
            ],
            capture_output=True,
            text=True,
            check=True,
        ).stdout.splitlines()
        sittings.append(Sitting([json.loads(line) for line in lines]))
    return sorted(sittings, key=lambda sitting: sitting.run["start_time"])

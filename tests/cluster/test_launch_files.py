"""The launch files that need a cloud, Kubernetes or Slurm, against what can be checked here."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import ray
from ray.autoscaler._private.util import prepare_config, validate_config
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]
CLUSTER = ROOT / "cluster"


def read(name):
    return YAML(typ="safe").load(CLUSTER / name)


def test_the_ray_up_file_fits_rays_schema():
    config = prepare_config(read("aws.yaml"))
    validate_config(config)
    assert config.get("auth_mode", "token") == "token"
    assert set(config["available_node_types"]) == {"learner", "actors"}


def test_the_rayjobs_pods_fit_the_kubernetes_schema():
    spec = read("rayjob.yaml")["spec"]["rayClusterSpec"]
    assert spec["rayVersion"].rpartition(".")[0] == ray.__version__.rpartition(".")[0]
    assert spec["authOptions"] == {"mode": "token"}
    for group in spec["headGroupSpec"], *spec["workerGroupSpecs"]:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "a"}, **group["template"]}
        kubernetes_validate.validate(pod, "1.33", strict=True)


def test_the_slurm_script_passes_shellcheck():
    shellcheck = Path(sys.executable).with_name("shellcheck")
    check = subprocess.run([shellcheck, CLUSTER / "slurm.sh"], capture_output=True, text=True)
    assert check.returncode == 0, check.stdout


def test_the_dockerfile_copies_files_that_exist_and_reach_the_builder():
    sent = (CLUSTER / "Dockerfile.dockerignore").read_text().split()
    copies = re.findall(r"^COPY (.*)", (CLUSTER / "Dockerfile").read_text(), re.MULTILINE)
    sources = [source for copy in copies for source in shlex.split(copy)[:-1]]
    assert "distcov" in sources
    assert all((ROOT / source).exists() and f"!{source}" in sent for source in sources)


@pytest.mark.parametrize("name", ["aws.yaml", "rayjob.yaml", "slurm.sh", "Dockerfile", "local.py"])
def test_no_launch_file_holds_a_secret_or_switches_tokens_off(name):
    text = (CLUSTER / name).read_text()
    assert not re.search(r"(KEY|TOKEN|SECRET|PASSWORD)\w*\s*[=:]\s*['\"]?\w|RAY_AUTH_MODE", text)

"""The launch files that need a cloud, Kubernetes or Slurm, against what can be checked here."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import ray
from ray._private.parameter import RayParams
from ray.autoscaler._private.util import prepare_config, validate_config
from ray.scripts.scripts import start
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


def test_workers_get_the_stores_keys_too():
    spec = read("rayjob.yaml")["spec"]["rayClusterSpec"]
    for group in spec["headGroupSpec"], *spec["workerGroupSpecs"]:
        (container,) = group["template"]["spec"]["containers"]
        assert container["envFrom"][0]["secretRef"]["name"] == "distcov"
    for node in prepare_config(read("aws.yaml"))["available_node_types"].values():
        assert node["node_config"]["IamInstanceProfile"]["Name"]


@pytest.mark.parametrize(
    ("run", "resume", "calls", "status"),
    [(0, 0, 1, 0), (1, 0, 1, 1), (130, 0, 1, 0), (2, 0, 2, 0), (2, 1, 2, 1), (2, 130, 2, 0)],
)
def test_the_rayjob_resumes_a_stored_run_but_not_after_stop(tmp_path, run, resume, calls, status):
    (tmp_path / "distcov").touch(0o755)
    (tmp_path / "distcov").write_text(
        f'#!/bin/sh\necho "$@"; [ "$1" = run ] && exit {run} || exit {resume}'
    )
    job = subprocess.run(
        read("rayjob.yaml")["spec"]["entrypoint"],
        shell=True,
        env={"PATH": f"{tmp_path}:{os.defpath}"},
        capture_output=True,
        text=True,
    )
    assert (job.stdout.count("s3://my-bucket/"), job.returncode) == (calls, status)


def test_the_slurm_script_lets_slurm_requeue_it_after_a_node_failure():
    options = re.findall(r"^#SBATCH (.*)", (CLUSTER / "slurm.sh").read_text(), re.MULTILINE)
    assert "--requeue" in options
    assert "--no-kill" not in options


@pytest.mark.parametrize("has_grpc", [False, True])
def test_the_slurm_head_names_a_client_port_only_if_ray_accepts_one(
    tmp_path, monkeypatch, has_grpc
):
    """A plain install has no grpcio. Here `ray` prints its arguments, and the script ends there."""
    programs = {
        "srun": 'shift $(($# - 1)); mkdir "$1" 2>/dev/null || rm -r "$1"',
        "ray": 'echo "$@"',
    }
    programs["python"] = f'exec {sys.executable} -S "$@"'  # without the installed packages
    programs["sleep"] = "exec /bin/sleep 0.02"
    for name, text in programs.items():
        (tmp_path / name).touch(0o755)
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}")
    if has_grpc:
        (tmp_path / "grpc.py").touch()
    variables = {"PATH": f"{tmp_path}:{os.defpath}", "SLURM_JOB_ID": f"test{os.getpid()}"}
    command = ["bash", CLUSTER / "slurm.sh", "run"]
    job = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    given = start.make_context("start", job.stdout.split()[1:]).params
    assert given["head"], job.stderr
    assert (given["ray_client_server_port"] is not None) == has_grpc
    if not has_grpc:
        monkeypatch.setitem(sys.modules, "grpc", None)
    RayParams(ray_client_server_port=given["ray_client_server_port"])  # raises if it needs grpcio


def test_the_image_has_what_ray_up_needs():
    text = (CLUSTER / "Dockerfile").read_text()
    assert {"rsync", "openssh-client"} <= set(re.search("apt-get install (.*)", text)[1].split())
    user = re.search(r"useradd --create-home .* (\w+)", text)[1]
    assert f"\nENV HOME=/home/{user}\n" in text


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

"""A private Slurm cluster on this machine, for `slurm_cluster.py`.

Everything runs in a network namespace that has only loopback. Each node has its own host name and
process namespace, so that killing its first process is like cutting its power.
"""

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psutil

NODES = ("node1", "node2", "node3")
OWN_PROCESSES = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
# The first process of a namespace must reap orphans, which bash does.
REAPER = ["bash", "-c", '"$@"; exit', "bash"]
RAY_ON_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# With that variable, `ray start --address` refuses to run. This `ray` lifts only that refusal.
RAY_COMMAND = f"""#!{sys.executable}
from ray._private import ray_constants, services
from ray.scripts.scripts import main

ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda address=None: "127.0.0.1"
main()
"""
CONFIG = """
ClusterName=trial
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SlurmdTimeout=20
ReturnToService=2
SchedulerParameters=sched_interval=2,batch_sched_delay=0
NodeName=node[1-3] Port=[17001-17003] CPUs=1
PartitionName=all Nodes=ALL Default=YES
"""


def isolate() -> None:
    """Run this program again in new namespaces. No process in them outlives it."""
    if os.environ.get("DISTCOV_SLURM_ISOLATED") != "1":
        command = [*OWN_PROCESSES, "--net", *REAPER, sys.executable, *sys.argv]
        os.execvpe(command[0], command, os.environ | {"DISTCOV_SLURM_ISOLATED": "1"})
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Slurm resolves names with AI_ADDRCONFIG, which fails if 127.0.0.1 is the only address.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)


def wait_until(condition: Callable[[], object], what: str, seconds: float = 300) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.5)


class Slurm:
    """munged, slurmctld and a slurmd for each node, with their files in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self.environment = os.environ | RAY_ON_LOOPBACK | {"SLURM_CONF": f"{folder}/slurm.conf"}
        self.environment["PATH"] = f"{folder}/bin:{os.environ['PATH']}"
        (folder / "bin").mkdir()
        (folder / "bin/ray").touch(0o755)
        (folder / "bin/ray").write_text(RAY_COMMAND)
        (folder / "slurm.conf").write_text(CONFIG.format(folder=folder))
        (folder / "hosts").write_text(f"127.0.0.1 localhost {' '.join(NODES)}\n")
        self.call("mount", "--bind", f"{folder}/hosts", "/etc/hosts")  # in this namespace only
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        socket = folder / "munge.socket"
        self._start("munge", "munged", "--foreground", "--force", f"--socket={socket}", *files)
        wait_until(socket.exists, "munged")
        self._start("control", "slurmctld", "-D")
        for node in NODES:
            self.power_on(node)

    def call(self, *command: str) -> str:
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)}: {done.stderr}")
        return done.stdout.strip()

    def job(self, number: str) -> dict[str, str]:
        """The fields of `scontrol show job`, such as JobState, Restarts and BatchHost."""
        words = self.call("scontrol", "show", "job", number).split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def power_on(self, node: str) -> None:
        boot = f"hostname {node} && slurmd -D -b -N {node}; exit"
        self._start(node, *OWN_PROCESSES, "--uts", "bash", "-c", boot)
        state = ("sinfo", "--noheader", f"--nodes={node}", "--format=%t")
        wait_until(lambda: self.call(*state) == "idle", f"{node} to join")

    def power_off(self, node: str) -> None:
        self.daemons[node].kill()
        self.daemons.pop(node).wait()

    def processes(self, node: str) -> list[psutil.Process]:
        return psutil.Process(self.daemons[node].pid).children(recursive=True)

    def close(self) -> None:
        for name in reversed(list(self.daemons)):
            self.power_off(name)

    def _start(self, name: str, *command: str) -> None:
        with (self.folder / f"{name}.log").open("a") as log:
            self.daemons[name] = subprocess.Popen(
                command, env=self.environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

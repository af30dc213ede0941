"""Start a Ray head and two workers on this machine, submit a job to them, and stop them.

    python cluster/local.py                                     # explores MountainCar
    python cluster/local.py distcov run --env=maze.py:Maze --out=/data/maze

The job gets a copy of the current folder, as on any cluster. Token authentication is on, and
everything listens and connects on loopback only. Needs `pip install "ray[default]"`.
"""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

RAY = [sys.executable, "-m", "ray.scripts.scripts"]
GUARD = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes loopback each node's address, on Linux too
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "nowhere",  # even so, a head sends one report
}
HEAD_OPTIONS = [
    "--head",
    "--block",  # so that it is a child to end by its id: `ray stop` ends everyone's Ray
    "--num-cpus=0",
    "--object-store-memory=200000000",
    '--resources={"TPU": 0}',  # a TPU that Ray finds is looked up on the metadata server
    "--min-worker-port=0",
    "--max-worker-port=0",
    "--dashboard-agent-listen-port=0",
    "--no-monitor",
]
# `ray start --address` takes no loopback node, so a worker starts as in `ray.cluster_utils`.
WORKER = """
import signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams

parameters = RayParams(
    gcs_address=sys.argv[1],
    temp_dir=sys.argv[2],
    num_cpus=1,
    object_store_memory=200_000_000,
    resources={"TPU": 0},
    include_log_monitor=False,
)
node = Node(parameters, head=False)
print("Ray runtime started")
signal.pause()
"""


class LocalCluster:
    """A head with no CPUs of its own, and the workers that are added to it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.nodes: list[subprocess.Popen[bytes]] = []
        self._ports = _free_ports(4)
        self.address, self.dashboard = (f"127.0.0.1:{port}" for port in self._ports[:2])
        (folder / "token").write_text(secrets.token_hex(32))
        self.environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("RAY_")},
            **GUARD,
            "RAY_AUTH_TOKEN_PATH": str(folder / "token"),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "no_proxy": f"127.0.0.1,{os.environ.get('no_proxy', '')}".rstrip(","),
        }

    def start_head(self) -> None:
        # A head asks cloud metadata servers where it is, unless its home folder has this file.
        (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
        port, dashboard, client, metrics = self._ports
        options = [
            f"--port={port}",
            f"--dashboard-port={dashboard}",
            f"--ray-client-server-port={client}",
            f"--temp-dir={self.folder}",
        ]
        command = [*RAY, "start", *HEAD_OPTIONS, *options]
        self._start(command, HOME=str(self.folder), DASHBOARD_METRIC_PORT=str(metrics))

    def add_worker(self, **variables: str) -> subprocess.Popen[bytes]:
        # Nodes that share a folder delete each other's copy of the job's files.
        folder = self.folder / str(len(self.nodes))
        return self._start([sys.executable, "-c", WORKER, self.address, str(folder)], **variables)

    def submit(self, command: Sequence[str], folder: Path, home: Path) -> list[str]:
        """The command line that runs `command` as a job, in a copy of `folder`."""
        runtime = {"excludes": ["/runs/", "/wandb/"], "env_vars": {"HOME": str(home)}}
        options = [f"--working-dir={folder}", f"--runtime-env-json={json.dumps(runtime)}"]
        return [
            *RAY,
            "job",
            "submit",
            f"--address=http://{self.dashboard}",
            *options,
            "--",
            *command,
        ]

    def _start(self, command: list[str], **variables: str) -> subprocess.Popen[bytes]:
        log = self.folder / f"node-{len(self.nodes)}.log"
        with log.open("w") as output:
            node = subprocess.Popen(
                command,
                env={**self.environment, "PYTHONUNBUFFERED": "1", **variables},
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.nodes.append(node)
        while "Ray runtime started" not in log.read_text():
            if node.poll() is not None:
                raise RuntimeError(f"a Ray node did not start:\n{log.read_text()}")
            time.sleep(0.1)
        return node


@contextmanager
def local_cluster(workers: int = 2) -> Iterator[LocalCluster]:
    # Ray's socket paths must be short, whatever TMPDIR is.
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as folder:
        cluster = LocalCluster(Path(folder))
        try:
            cluster.start_head()
            for _ in range(workers):
                cluster.add_worker()
            yield cluster
        finally:
            for node in reversed(cluster.nodes):
                kill(node)


def kill(node: subprocess.Popen[bytes]) -> None:
    """End a node and all that it started, without warning, as a power cut would."""
    if node.poll() is not None:
        return
    family = [psutil.Process(node.pid)]
    for process in family:  # grows as we go; a suspended process can start no more children
        with suppress(psutil.NoSuchProcess):
            process.suspend()
            family.extend(process.children())
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    node.wait()


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def main(command: list[str]) -> int:
    out = Path("runs", time.strftime("local-cluster-%Y%m%d-%H%M%S")).absolute()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with local_cluster() as cluster:
        print(f"A head and two workers are up at {cluster.address}.", flush=True)
        command = command or ["distcov", "run", "mountaincar", f"--out={out}"]
        job = cluster.submit(command, Path.cwd(), Path.home())
        return subprocess.run(job, env=cluster.environment).returncode


if __name__ == "__main__":
    if {"-h", "--help"} & set(sys.argv[1:2]):
        sys.exit(print(__doc__))
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)

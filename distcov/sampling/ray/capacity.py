"""How many actors the cluster has room for. Ray lets those that do not fit wait forever."""

import math
import time
from collections.abc import Iterable, Mapping

import ray
from ray._private.state import available_resources_per_node
from ray.autoscaler.v2.sdk import get_cluster_resource_state

from distcov.errors import InputError

RELEASE_SECONDS = 10.0
"""How long CPUs may take to come free, as those of a pool that has just closed do."""


def pool_size(actors: int | None, cpus_per_actor: float) -> int:
    """`actors`, or for `None` as many as the cluster's CPUs hold, if that request can be met."""
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    cpus, room = sum(node.get("CPU", 0) for node in nodes), _room(nodes, cpus_per_actor)
    wanted = actors or max(room, 1)
    need = (
        f"actors={wanted} with cpus_per_actor={cpus_per_actor:g} needs {wanted * cpus_per_actor:g}"
    )
    if wanted > room and not can_grow():
        raise InputError(
            f"{need} CPUs, but Ray has {cpus:g} on {len(nodes)} node{'s' * (len(nodes) > 1)}, "
            f"with room for {room}. Lower one of the two, or add CPUs."
        )
    deadline = time.monotonic() + RELEASE_SECONDS
    while not _room(available_resources_per_node().values(), cpus_per_actor) and not can_grow():
        if time.monotonic() > deadline:
            free = ray.available_resources().get("CPU", 0)
            raise InputError(f"{need} CPUs, but other work leaves {free:g} of Ray's {cpus:g} free.")
        time.sleep(0.05)
    return wanted


def can_grow() -> bool:
    """Whether an autoscaler may add nodes. `ray up` and KubeRay give each of theirs a type."""
    state = get_cluster_resource_state(ray._private.worker.global_worker.gcs_client)
    return any(node.ray_node_type_name for node in state.node_states)


def _room(nodes: Iterable[Mapping[str, float]], cpus_per_actor: float) -> int:
    return sum(math.floor(round(node.get("CPU", 0) / cpus_per_actor, 6)) for node in nodes)

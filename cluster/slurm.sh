#!/usr/bin/env bash
# One run on a Ray cluster that lives as long as a Slurm job.
#
#     sbatch --nodes=4 --cpus-per-task=32 cluster/slurm.sh /nfs/runs/a mountaincar --seed=1
#
# The first argument is the run folder, on a shared disk; the rest goes to `distcov run`. If the
# folder already holds a run, the job resumes it. Slurm requeues the job after a node failure or a
# pre-emption, and the job requeues itself before its time limit.
# Submit from a shell in which `distcov` and `ray` are on the PATH.
#
#SBATCH --job-name=distcov
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
set -euo pipefail

out=${1:?usage: sbatch slurm.sh RUN_FOLDER [PRESET | FILE] [--key=value ...]}
shift

free_port() {
    python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])'
}
rounds() {
    if [[ -e $out/metrics.jsonl ]]; then wc -l <"$out/metrics.jsonl"; else echo 0; fi
}
stop() { # only this job's processes: `ray stop` would end other jobs' too
    # shellcheck disable=SC2046
    kill $(jobs -p) 2>/dev/null || true
    wait
    srun --overlap --quiet rm -rf "$scratch" || true
}

# A short path for Ray's sockets, on each node's own disk.
scratch=/tmp/ray-$SLURM_JOB_ID-$RANDOM
srun mkdir -p -m 700 "$scratch"
trap stop EXIT

# The token exists only in this job's environment, which srun hands to the workers.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
port=$(free_port)
address=$(hostname):$port
export RAY_AUTH_TOKEN RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=nowhere
options=(
    --block --object-store-memory=1000000000
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0
)

# With grpcio, Ray starts its client server, on a fixed port that another job may hold. Without
# grpcio it starts none, and refuses the option.
client=()
if python -c 'import grpc' 2>/dev/null; then
    client=(--ray-client-server-port="$(free_port)")
fi

# The head runs no actors. With this file in its home it asks no cloud metadata server.
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
HOME=$scratch ray start "${options[@]}" --head --port="$port" --num-cpus=0 --no-monitor \
    --include-dashboard=false "${client[@]}" --temp-dir="$scratch" >"$scratch/head.log" 2>&1 &
head=$!
until [[ -e $scratch/ray_current_cluster ]]; do
    kill -0 "$head" || { cat "$scratch/head.log"; exit 1; }
    sleep 1
done

# A worker on every node, with the job's share of its CPUs: Ray would count them all.
# shellcheck disable=SC2016
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=0 \
    bash -c 'exec ray start "$@" --temp-dir="$0/$SLURM_NODEID"' "$scratch" \
    "${options[@]}" --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" \
    >"$scratch/workers.log" 2>&1 &

export RAY_ADDRESS=$address
timeout 300 python - <<'PYTHON' || { cat "$scratch/workers.log"; exit 1; }
import os, time, ray

ray.init(logging_level="error")
while len(ray.nodes()) <= int(os.environ["SLURM_JOB_NUM_NODES"]):
    time.sleep(1)
PYTHON

rounds_before=$(rounds)
if [[ -e $out/config.yaml ]]; then
    distcov resume "$out" &
else
    distcov run "$@" --out="$out" &
fi
run=$!
out_of_time=false
trap 'out_of_time=true; kill "$run" || true' USR1 # Slurm's warning before the time limit
trap 'kill "$run" 2>/dev/null || true' TERM       # scancel or a pre-emption
while kill -0 "$run" 2>/dev/null; do
    wait "$run" || true # a trapped signal ends the wait early
done
status=0
wait "$run" || status=$?

# Slurm does not requeue a job at its time limit, even with --requeue.
if $out_of_time && ((status == 143)); then
    if (($(rounds) > rounds_before)); then
        trap - EXIT
        stop # now, because a job that is being requeued can start no step
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "No round finished within the time limit. Submit again with a longer --time." >&2
    fi
fi
exit "$status"

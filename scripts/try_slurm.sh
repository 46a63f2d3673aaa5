#!/usr/bin/env bash
# Runs a study through the SLURM profile on a one-node cluster of its own, on loopback, and compares
# the result with a local run. It installs Debian packages and must be root: use a throwaway machine.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
export PATH="$checkout/.venv/bin:$PATH"

if ! command -v slurmctld slurmd sbatch munged >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurmctld slurmd slurm-client munge
fi
make -s -C "$checkout" .venv/installed
python -m pip install --quiet --constraint "$checkout/requirements.txt" snakemake-executor-plugin-slurm

work=$(mktemp -d)
chmod 755 "$work"
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT
mkdir "$work/state" "$work/spool"
export SLURM_CONF="$work/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc=$work/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=8000
PartitionName=local Nodes=localhost Default=YES State=UP
CONF

# The executor clears SLURM_CONF inside jobs, and a real cluster has its file in /etc/slurm.
mkdir "$work/bin"
for tool in srun sbatch squeue scontrol sinfo scancel; do
  printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v $tool)" >"$work/bin/$tool"
  chmod +x "$work/bin/$tool"
done
export PATH="$work/bin:$PATH"

mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
  --pid-file "$work/munged.pid" --seed-file "$work/munged.seed" 2>"$work/munged.log" &
sleep 1
slurmctld -D 2>"$work/slurmctld.log" &
slurmd -D -N localhost 2>"$work/slurmd.log" &
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
  sleep 1
done
sinfo --noheader --format %t | grep -qx idle || { tail "$work"/*.log; exit 1; }

qalyflow init "$work/project"
cd "$work/project"
sed -i 's/draws: 1000,/draws: 1000, shard_draws: 250,/' config/studies/sick_sicker.yaml
snakemake --profile workflow/profiles/slurm --slurm-status-command squeue \
  --seconds-between-status-checks 2 --slurm-init-seconds-before-status-checks 2 --retries 0 \
  --config studies=sick_sicker || { tail -n 20 .snakemake/slurm_logs/*/*/*.log "$work"/slurmd.log; exit 1; }

python - <<'PYTHON'
import qalyflow

local = qalyflow.run("config/studies/sick_sicker.yaml", "probabilistic")["draws"]
assert local.equals(qalyflow.read_table("data_deriv/sick_sicker/04_probabilistic/draws.parquet"))
PYTHON
echo "$(grep -c JobState=COMPLETED "$work/jobs.txt") SLURM jobs gave the same draws as a local run."

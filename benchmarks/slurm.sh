#!/usr/bin/env bash
# Run deploy/job.sbatch under a SLURM of one node, all of whose files are in the current folder.
# `benchmarks.cluster` calls this inside its own namespaces, with the node's address and interface.
set -euo pipefail
address=$1 interface=$2 node=$(hostname -s)
mkdir state spool
export SLURM_CONF=$PWD/slurm.conf
# The node claims room for the driver's job and one job of workers, whatever this machine has.
cat > slurm.conf <<END
ClusterName=one
SlurmctldHost=$node($address)
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=$address CPUs=6 RealMemory=32000
PartitionName=all Nodes=$node Default=YES
END
# No control group is used, but slurmd looks for their version unless it is told one.
echo CgroupPlugin=cgroup/v1 > cgroup.conf
mungekey --create --keyfile=munge.key
munged --foreground --force --key-file=munge.key --socket="$PWD/munge.socket" \
    --pid-file="$PWD/munged.pid" --seed-file="$PWD/munge.seed" &
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D &
slurmd -D &
timeout 30 bash -c 'until sinfo --noheader --format=%T | grep -q idle; do sleep 1; done'
sbatch --wait deploy/job.sbatch job.toml --jobs 1 --interface "$interface" >&2 ||
    { cat slurm-*.out >&2; exit 1; }
sinfo --version

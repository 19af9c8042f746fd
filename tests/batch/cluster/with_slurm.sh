#!/usr/bin/env bash
# Runs a command beside a real SLURM of one node. It needs root, and Debian's slurmctld, slurmd and munge.
# All lives in network and process namespaces of its own, so only loopback exists and no daemon outlasts it.
set -euo pipefail
if [[ $$ != 1 ]]; then
    exec unshare --net --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi
home=$(mktemp -d /tmp/slurm.XXXX) # short, for the sockets in it
trap 'rm -rf "$home"' EXIT
node=$(hostname -s)
ip link set lo up
ip addr add 127.0.0.2/8 dev lo # SLURM looks up no address while 127.0.0.1 is the only one
mkdir "$home"/{state,spool}
mungekey --create --keyfile "$home/key"
munged --force --key-file="$home/key" --socket="$home/munge" --pid-file="$home/munged.pid" \
    --log-file="$home/munged.log" --seed-file="$home/seed"

export SLURM_CONF=$home/slurm.conf GPUPLAN_TEST_SLURM=1
printf '%s\n' ClusterName=test "SlurmctldHost=$node(127.0.0.1)" SlurmUser=root "AuthInfo=socket=$home/munge" \
    "StateSaveLocation=$home/state" "SlurmdSpoolDir=$home/spool" "SlurmctldPidFile=$home/slurmctld.pid" \
    "SlurmdPidFile=$home/slurmd.pid" ProctrackType=proctrack/linuxproc SelectType=select/cons_tres \
    SlurmdParameters=config_overrides SchedulerParameters=batch_sched_delay=0 \
    "NodeName=$node NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000" "PartitionName=all Nodes=ALL Default=YES" \
    >"$SLURM_CONF"
slurmctld -L "$home/slurmctld.log"
slurmd -L "$home/slurmd.log"
for _ in {1..100}; do
    [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]] && break
    sleep 0.2
done
"$@"

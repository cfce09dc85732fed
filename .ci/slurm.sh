# A Slurm cluster of one node, on loopback, with a key and folders of its own. Source this, as root.

start_slurm() {
    slurm="$(mktemp -d)"
    chmod 755 "$slurm"
    mkdir "$slurm/state" "$slurm/spool"
    export SLURM_CONF="$slurm/slurm.conf"
    cat > "$SLURM_CONF" <<END
ClusterName=egp
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=26817
SlurmdPort=26818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$slurm/munge.socket
SlurmUser=root
StateSaveLocation=$slurm/state
SlurmdSpoolDir=$slurm/spool
SlurmctldPidFile=$slurm/slurmctld.pid
SlurmdPidFile=$slurm/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 State=UNKNOWN
PartitionName=tests Nodes=localhost Default=YES State=UP
END
    (umask 077 && head -c 1024 /dev/urandom > "$slurm/munge.key")
    slurm_processes=()
    trap stop_slurm EXIT
    munged --foreground --force --key-file="$slurm/munge.key" --socket="$slurm/munge.socket" \
        --pid-file="$slurm/munge.pid" --seed-file="$slurm/munge.seed" > "$slurm/munge.log" 2>&1 &
    slurm_processes+=($!)
    await_slurm test -S "$slurm/munge.socket"
    slurmctld -D > "$slurm/slurmctld.log" 2>&1 &
    slurm_processes+=($!)
    slurmd -D -N localhost > "$slurm/slurmd.log" 2>&1 &
    slurm_processes+=($!)
    await_slurm sh -c 'sinfo --noheader --format=%t | grep -qx idle'
}

await_slurm() {
    for _ in $(seq 60); do
        "$@" && return
        sleep 1
    done
    echo "Slurm did not start" >&2
    tail "$slurm"/*.log >&2
    return 1
}

stop_slurm() {
    trap - EXIT
    kill "${slurm_processes[@]}" || true
    wait "${slurm_processes[@]}" || true
    rm -r "$slurm"
}

//! What `mpirun` and `srun` say about this process, in the variables that they set.

use std::sync::OnceLock;

/// The place of this rank among those on its node, and their number.
pub(super) static ON_NODE: OnceLock<(usize, usize)> = OnceLock::new();

/// The place of this rank among those that share its node's cores, memory and GPUs, and their number.
pub fn on_node() -> (usize, usize) {
    ON_NODE.get().copied().unwrap_or((0, 1))
}

/// This process's rank and the number of ranks, if a launcher has started several.
pub(super) fn launched() -> Option<(usize, usize)> {
    // These are the names of Open MPI, of MPICH and its relatives, and of srun. `SLURM_NTASKS` is set in batch scripts too.
    let names = [
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("PMI_RANK", "PMI_SIZE"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ];
    let number = |name| std::env::var(name).ok()?.parse().ok();
    names.into_iter().find_map(|(rank, count)| number(rank).zip(number(count))).filter(|&(_, count)| count > 1)
}

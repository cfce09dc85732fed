//! What `mpirun` and `srun` say about this process, in the variables that they set.

use std::sync::OnceLock;

use crate::runtime::{Observer, slurm};
use crate::text;

/// The place of this rank among those on its node, and their number.
pub(super) static ON_NODE: OnceLock<(usize, usize)> = OnceLock::new();

/// The place of this rank among those that share its node's cores, memory and GPUs, and their number.
pub fn on_node() -> (usize, usize) {
    ON_NODE.get().copied().unwrap_or((0, 1))
}

fn number(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.parse().ok()
}

/// This process's rank and the number of ranks, if a launcher has started several.
pub(super) fn launched() -> Option<(usize, usize)> {
    // These are the names of Open MPI, of MPICH and its relatives, and of srun. `SLURM_NTASKS` is set in batch scripts too.
    let names = [
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("PMI_RANK", "PMI_SIZE"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ];
    names.into_iter().find_map(|(rank, count)| number(rank).zip(number(count))).filter(|&(_, count)| count > 1)
}

/// The number of CPUs on which a process may run, and its parent's number. Only Linux tells.
fn cpus_and_parent(process: &str) -> Option<(usize, String)> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let field = |key: &str| status.lines().find_map(|line| line.strip_prefix(key));
    let cpus: u32 = field("Cpus_allowed:")?.chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones).sum();
    Some((cpus as usize, field("PPid:")?.trim().to_owned()))
}

/// The CPUs of this rank, and its share of those that Open MPI's launcher has on the node.
fn own_and_fair_cpus() -> Option<(usize, usize)> {
    let ranks = number("OMPI_COMM_WORLD_LOCAL_SIZE").or_else(|| number("OMPI_COMM_WORLD_SIZE"))?;
    let (own, launcher) = cpus_and_parent("self")?;
    let on_node = cpus_and_parent(&launcher)?.0.min(slurm::cpus_on_node().unwrap_or(usize::MAX));
    Some((own, on_node / ranks.max(1)))
}

/// Warns on rank 0 if Open MPI has bound it to fewer CPUs than it would use. `threads` of 0 means all.
pub fn warn_of_binding(observer: &dyn Observer, threads: usize) {
    if number("OMPI_COMM_WORLD_RANK") == Some(0)
        && let Some((own, fair)) = own_and_fair_cpus()
        && own < if threads == 0 { fair } else { fair.min(threads) }
    {
        observer.warn(&format!(
            "mpirun has bound each rank to {}, where it could have {fair}; give mpirun the option --bind-to none",
            text::count(own, "CPU")
        ));
    }
}

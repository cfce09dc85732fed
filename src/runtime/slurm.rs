//! What Slurm has allotted to this process, from the variables that it sets. A cluster need not enforce any of it.

fn positive(name: &str) -> Option<f64> {
    std::env::var(name).ok()?.trim().parse().ok().filter(|&value| value > 0.0)
}

/// The CPUs of the job on this node.
pub fn cpus_on_node() -> Option<usize> {
    positive("SLURM_CPUS_ON_NODE").map(|cpus| cpus.ceil() as usize)
}

/// The CPUs of this task, or else those of the job on this node.
pub fn cpus() -> Option<usize> {
    positive("SLURM_CPUS_PER_TASK").map(|cpus| cpus.ceil() as usize).or_else(cpus_on_node)
}

/// The bytes of the job on this node. Slurm sets one variable for `--mem` and another for `--mem-per-cpu`.
pub fn memory() -> Option<f64> {
    let cpus = cpus_on_node().or_else(cpus).unwrap_or(1) as f64;
    let megabytes = positive("SLURM_MEM_PER_NODE").or_else(|| Some(positive("SLURM_MEM_PER_CPU")? * cpus))?;
    Some(megabytes * 1048576.0)
}

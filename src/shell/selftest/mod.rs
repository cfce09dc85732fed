//! `egp selftest`: the GPU against the CPU, for every built-in kernel and construction, descriptor and dense operation.

mod descriptors;

use rayon::prelude::*;

use super::arguments::Arguments;
use super::terminal::Terminal;
use crate::backend::Evaluator;
use crate::backend::compare::{self, Comparison, Operation};
use crate::backend::cuda::{self, Gpu};
use crate::error::invalid;
use crate::linalg::Matrix;
use crate::runtime::Device;
use crate::runtime::random::Random;
use crate::script::{Console, Error, Options, Session};

const TOLERANCE: f64 = 1e-12;

/// The code of each kernel to test, with the dimension of its points.
const KERNELS: [(&str, usize); 27] = [
    ("rbf()", 27),
    ("matern12()", 3),
    ("matern32()", 3),
    ("matern52(#{ lengthscale: [1, 2, 3] })", 3),
    ("rational_quadratic()", 3),
    ("matern(#{ nu: 1.3 }) + wendland(#{ radius: 3 })", 2),
    ("periodic()", 2),
    ("linear()", 3),
    ("polynomial()", 3),
    ("diagonal([rbf(), matern52()]) + coregional(rbf() * linear(), [[2, 1], [1, 2]])", 2),
    ("fundamental(polar_section(), diagonal([rbf(), rbf()]))", 2),
    ("fundamental(sector_section(dihedral(3)), rbf())", 2),
    ("fundamental(molecular_section(), rbf(), #{ output: \"tensor\" })", 9),
    ("fundamental(eckart_section([0, 0, 0, 1, 0, 0, 0, 2, 0]), rbf())", 9),
    ("fundamental(section(lie_group([eye(2)]), |x| eye(2) / norm(x)), rbf())", 2),
    ("fundamental(sorting_section(3), rbf(), #{ output: \"atom_scalars\" })", 3),
    ("reynolds(finite_group([rotation(PI / 2)], #{ lattice: eye(2) }), rbf(#{ lengthscale: 0.3 }))", 2),
    ("tangent_div_free(matern52()).on(learned(#{ scale: 9 }, |x, p| p.scale * tanh(x)))", 2),
    ("reynolds(cyclic(3), rbf(#{ lengthscale: [1, 2] }))", 2),
    ("haar(so2(), rbf(), #{ nodes: 5 })", 2),
    ("curl_free(matern52()) + div_free(rbf())", 3),
    ("reynolds(atom_permutations([[0, 2, 1]]), atomic_charges(matern52().on(inverse_distances())))", 9),
    ("equivariant_basis(|x| [[x[0], -x[1]], [x[1], x[0]]], rbf().on(|x| norm(x)))", 2),
    // These have so many features, sums or steps that their source has loops.
    ("matern52().on(inverse_distances())", 36),
    (
        "kernel(#{ a: 0.3 }, |x, y, p| { let s = 0; for i in 0..20 { s += exp(-p.a * sqdist(x[i..i + 31], y[i..i + 31])) } s })",
        50,
    ),
    ("curl_free(rbf().on(inverse_distances()))", 12),
    (
        "kernel(#{ a: 0.3 }, |x, y, p| { let d = p.a * tanh(dot(x, y)); let r = dist(x, y); \
         exp(-r) * (cos(d) + sinh(d) * cosh(d) + asin(d) + acos(d) + atan(d) + erf(d) + tan(d) + sin(d) + atan2(d, 2) + log(2 + d) \
         + abs(d) * sign(d) + floor(r) + min(d, r) + max(d, r) + select(le(r, 1), d, 0) + lt(r, 2) + (1 + r) ** p.a) })",
        2,
    ),
];

fn evaluator(session: &mut Session, code: &str, dim: usize) -> Result<Evaluator, Error> {
    let kernel = session.eval(code)?.kernel().ok_or_else(|| invalid!("{code} is not a kernel"))?;
    session.interpreter().within(|| Ok(kernel.compile(dim)?.whole()))
}

fn compile(gpu: &Gpu, (code, dim): (&str, usize)) -> Result<(), Error> {
    let mut session = Session::with_options(&Options { threads: 1, device: Device::Cpu, ..Options::default() })?;
    let k = evaluator(&mut session, code, dim)?;
    session.interpreter().within(|| k.compile_for(gpu))
}

/// Compares each operation on a Gram matrix of about `rows` rows and half as many columns.
fn compare(gpu: &Gpu, threads: usize, (code, dim): (&str, usize), rows: usize) -> Result<Vec<Comparison>, Error> {
    let mut session = Session::with_options(&Options { threads, device: Device::Cpu, ..Options::default() })?;
    let (k, mut random) = (evaluator(&mut session, code, dim)?, Random::new(1));
    let n = (rows / k.block()).max(131);
    let [x, z] = [n, n / 2 + 6].map(|n| Matrix::from_fn(n, dim, |_, _| 2.0 * random.normal() / (dim as f64).sqrt()));
    session.interpreter().within(|| k.compare(gpu, &x, &z))
}

/// Compares each of some operations in a session on the CPU with the same in one on the GPU.
fn compare_each(
    threads: usize,
    operations: impl FnOnce() -> Result<Vec<(&'static str, Operation)>, crate::error::Error> + Send,
) -> Result<Vec<Comparison>, Error> {
    let on = |device| Session::with_options(&Options { threads, device, ..Options::default() });
    let (cpu, gpu) = (on(Device::Cpu)?, on(Device::Cuda)?);
    let mut found = Vec::new();
    for (name, operation) in cpu.interpreter().within(operations)? {
        let run = |session: &Session| {
            session.interpreter().within(&operation).map_err(|error| invalid!("{}", error.message()))
        };
        let uses = cuda::uses();
        let comparison = compare::compare(name, || run(&cpu), || run(&gpu))?;
        // An operation whose library is missing has not been tested.
        if cuda::uses() > uses {
            found.push(comparison);
        }
    }
    Ok(found)
}

/// Whether every operation agrees.
pub fn run(arguments: &Arguments, rows: usize, terminal: &Terminal) -> Result<bool, Error> {
    let lease = cuda::Lease::new(Device::Cpu)?;
    let gpu = lease.gpu().map_err(|error| error.about("there is no GPU to test"))?;
    terminal.print(&format!("{}\nThe GPU's times include copying.", gpu.describe()?));
    let mut failures = 0;
    let mut report = |comparisons: Vec<Comparison>| {
        for Comparison { operation, error, seconds: [cpu, gpu] } in comparisons {
            let verdict = if error <= TOLERANCE { "ok" } else { "FAILED" };
            failures += usize::from(verdict != "ok");
            terminal
                .print(&format!("  {verdict:<7}{operation:<22}error {error:8.1e}   cpu {cpu:7.3} s   gpu {gpu:7.3} s"));
        }
    };
    for (title, are_held) in [("matrices that the GPU holds", true), ("matrices that pass through it", false)] {
        terminal.print(&format!("\n{title}"));
        report(compare_each(arguments.threads, || compare::dense_operations(rows, are_held))?);
    }
    terminal.print("\ndescriptors");
    report(compare_each(arguments.threads, || Ok(descriptors::operations()))?);
    // Compiling takes longer than all the rest, so the kernels share the cores for that.
    KERNELS.par_iter().try_for_each(|&kernel| compile(&gpu, kernel))?;
    for kernel in KERNELS {
        terminal.print(&format!("\n{:.100}", kernel.0));
        report(compare(&gpu, arguments.threads, kernel, rows)?);
    }
    terminal.print(&format!("\n{} beyond {TOLERANCE:e}", crate::text::count(failures, "error")));
    Ok(failures == 0)
}

#[cfg(test)]
mod tests;

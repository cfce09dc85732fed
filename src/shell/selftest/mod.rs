//! `egp selftest`: the GPU against the CPU, for every built-in kernel and construction.

use std::sync::Arc;

use super::arguments::Arguments;
use super::terminal::Terminal;
use crate::backend::Evaluator;
use crate::backend::compare::Comparison;
use crate::backend::cuda::{self, Gpu};
use crate::error::invalid;
use crate::linalg::Matrix;
use crate::runtime::Device;
use crate::runtime::random::Random;
use crate::script::{Console, Error, Options, Session};

const TOLERANCE: f64 = 1e-12;

/// The code of each kernel to test, with the dimension of its points.
const KERNELS: [(&str, usize); 19] = [
    ("rbf()", 27),
    ("matern12()", 3),
    ("matern32()", 3),
    ("matern52(#{ lengthscale: [1, 2, 3] })", 3),
    ("rational_quadratic()", 3),
    ("periodic()", 2),
    ("linear()", 3),
    ("polynomial()", 3),
    ("diagonal([rbf(), matern52()]) + coregional(rbf() * linear(), [[2, 1], [1, 2]])", 2),
    ("fundamental(polar_section(), diagonal([rbf(), rbf()]))", 2),
    ("fundamental(sector_section(dihedral(3)), rbf())", 2),
    ("fundamental(molecular_section(), rbf(), #{ output: \"tensor\" })", 9),
    ("fundamental(eckart_section([0, 0, 0, 1, 0, 0, 0, 2, 0]), rbf())", 9),
    ("reynolds(cyclic(3), rbf(#{ lengthscale: [1, 2] }))", 2),
    ("haar(so2(), rbf(), #{ nodes: 5 })", 2),
    ("curl_free(matern52()) + div_free(rbf())", 3),
    ("reynolds(atom_permutations([[0, 2, 1]]), atomic_charges(matern52().on(inverse_distances())))", 9),
    ("equivariant_basis(|x| [[x[0], -x[1]], [x[1], x[0]]], rbf().on(|x| norm(x)))", 2),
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

/// Compares each operation on a Gram matrix of about `rows` rows and half as many columns.
fn compare(
    gpu: &Arc<dyn Gpu>,
    threads: usize,
    (code, dim): (&str, usize),
    rows: usize,
) -> Result<Vec<Comparison>, Error> {
    let mut session = Session::with_options(&Options { threads, device: Device::Cpu, ..Options::default() })?;
    let (k, mut random) = (evaluator(&mut session, code, dim)?, Random::new(1));
    let n = (rows / k.block()).max(131);
    let [x, z] = [n, n / 2 + 6].map(|n| Matrix::from_fn(n, dim, |_, _| 2.0 * random.normal() / (dim as f64).sqrt()));
    session.interpreter().within(|| k.compare(gpu, &x, &z))
}

/// Whether every operation agrees.
pub fn run(arguments: &Arguments, terminal: &Terminal) -> Result<bool, Error> {
    let gpu = cuda::gpu().map_err(|error| error.about("there is no GPU to test"))?;
    terminal.print(&format!("{} against the CPU. The GPU's times include compiling.", gpu.name()));
    let mut failures = 0;
    for kernel in KERNELS {
        terminal.print(&format!("\n{:.100}", kernel.0));
        for Comparison { operation, error, seconds: [cpu, gpu] } in compare(&gpu, arguments.threads, kernel, 6001)? {
            let verdict = if error <= TOLERANCE { "ok" } else { "FAILED" };
            failures += usize::from(verdict != "ok");
            terminal
                .print(&format!("  {verdict:<7}{operation:<22}error {error:8.1e}   cpu {cpu:7.3} s   gpu {gpu:7.3} s"));
        }
    }
    terminal.print(&format!("\n{} beyond {TOLERANCE:e}", crate::text::count(failures, "error")));
    Ok(failures == 0)
}

#[cfg(test)]
mod tests;

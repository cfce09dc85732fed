//! `multiply` on 20,000 molecules with a kernel typed in a script, beside a plain Rust loop on the same threads.

use std::time::Instant;

use rayon::prelude::*;

const SETUP: &str = "
    let data = bundled(\"nmf\").subset(0..20000);
    let x = molecular_section().project(data.x);
    let k = kernel(#{ l: 4, s: 4 }, |x, y, p| p.s * exp(-sqdist(x, y) / (2 * p.l ** 2)));";

fn plain_loop(x: &[[f64; 27]], v: &[[f64; 3]]) -> Vec<[f64; 3]> {
    let row = |a: &[f64; 27]| {
        x.iter().zip(v).fold([0.0; 3], |sum, (b, v)| {
            let square: f64 = a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum();
            let k = 4.0 * (-square / 32.0).exp();
            std::array::from_fn(|c| sum[c] + k * v[c])
        })
    };
    x.par_iter().map(row).collect()
}

/// The least time of three runs, and the result.
fn timed<T>(mut work: impl FnMut() -> T) -> (f64, T) {
    let mut run = || (Instant::now(), work());
    let runs = (0..3).map(|_| run()).map(|(started, result)| (started.elapsed().as_secs_f64(), result));
    runs.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
}

fn rows<const N: usize>(value: &egp::Value) -> Vec<[f64; N]> {
    value.to_rows().unwrap().into_iter().map(|row| row.try_into().unwrap()).collect()
}

fn main() -> Result<(), egp::Error> {
    let mut options = egp::Options::default();
    options.device = egp::Device::Cpu;
    let mut session = egp::Session::with_options(&options)?;
    session.eval(SETUP)?;
    let (x, v) = (rows(&session.eval("x")?), rows(&session.eval("data.y")?));
    let (ours, product) = timed(|| session.eval("k.multiply(x, data.y)"));
    let (plain, expected) = timed(|| plain_loop(&x, &v));
    let largest = |values: &mut dyn Iterator<Item = f64>| values.fold(0.0, |most: f64, value| most.max(value.abs()));
    let (product, expected) = (rows::<3>(&product?).into_flattened(), expected.into_flattened());
    let error =
        largest(&mut product.iter().zip(&expected).map(|(a, b)| a - b)) / largest(&mut expected.iter().copied());
    assert!(error < 1e-12, "the products differ by {error:e}");
    println!("script kernel {ours:.3} s, plain loop {plain:.3} s: {:.1} times as fast", plain / ours);
    Ok(())
}

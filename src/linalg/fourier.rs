//! The discrete Fourier transform, in O(n log n) time for any length n.
//!
//! ```text
//! forward: X[k] = Σ x[j] exp(−2πi j k / n)        inverse: x[j] = Σ X[k] exp(2πi j k / n) / n
//! ```

use rustfft::num_complex::Complex64;
use rustfft::{FftDirection, FftPlanner};

use super::Matrix;
use crate::error::Result;
use crate::runtime::{check_interrupt, memory};

/// Replaces each column of `re` + i `im` by its transform.
pub fn fourier_transform(re: &mut Matrix, im: &mut Matrix, is_inverse: bool) -> Result<()> {
    let n = re.rows();
    // A length with a large prime factor is transformed through a longer one.
    memory::require(32.0 * n as f64, "the Fourier transform", "transform a shorter series")?;
    let (direction, scale) =
        if is_inverse { (FftDirection::Inverse, (n as f64).recip()) } else { (FftDirection::Forward, 1.0) };
    let plan = FftPlanner::new().plan_fft(n, direction);
    for j in 0..re.cols() {
        check_interrupt()?;
        let mut series: Vec<_> = re.col(j).iter().zip(im.col(j)).map(|(&re, &im)| Complex64::new(re, im)).collect();
        plan.process(&mut series);
        for (i, value) in series.into_iter().enumerate() {
            (re[(i, j)], im[(i, j)]) = (scale * value.re, scale * value.im);
        }
    }
    Ok(())
}

//! The Matérn correlation of any order, as a mixture of Gaussians whose variance eᵗ has a gamma law.
//!
//! ```text
//! I(ν, s) = ∫ exp(ν (1 + t − eᵗ) − s e⁻ᵗ) dt        correlation(r) = I(ν, r² / 2) / I(ν, 0)
//! ```
//!
//! Each derivative only multiplies the integrand, by 1 + t − eᵗ or by −e⁻ᵗ, so one rule of quadrature serves them all.
//! `backend/cuda/kernels/common.cu` has the same rule.

/// A derivative of I, by the trapezoidal rule from the integrand's peak outwards. It is exact to rounding.
pub fn integral(order: f64, square: f64, by_order: u8, by_square: u8) -> f64 {
    if order.is_nan() || order <= 0.0 || square.is_nan() {
        return f64::NAN;
    }
    // A derivative that is infinite at zero stays finite, since the chain rule multiplies it by zero there.
    let square = square.clamp(10f64.powi(-240 / (1 + i32::from(by_square))), 1e100);
    let power = order - f64::from(by_square);
    let curvature = (power * power + 4.0 * order * square).sqrt();
    let peak = if power > 0.0 { (power + curvature) / (2.0 * order) } else { 2.0 * square / (curvature - power) }.ln();
    let step = (20.0 + 2.2 * curvature).sqrt().recip();
    let (mut sum, mut mass) = (0.0, 0.0);
    for (first, step) in [(peak, step), (peak - step, -step)] {
        let (mut exp, mut exp_less_one, growth) = (first.exp(), first.exp_m1(), step.exp_m1());
        for node in 0.. {
            let t = first + f64::from(node) * step;
            let bend = t - exp_less_one;
            let term = (order * bend - square / exp - f64::from(by_square) * t).exp();
            sum += term * bend.powi(by_order.into());
            mass += term;
            if term.is_nan() || term <= 1e-17 * mass {
                break;
            }
            exp_less_one += exp * growth;
            exp += exp * growth;
        }
    }
    if by_square.is_multiple_of(2) { sum * step } else { -sum * step }
}

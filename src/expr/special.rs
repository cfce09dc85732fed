//! Functions that are made of the graph's operations, so that they can be traced and differentiated.

use std::f64::consts::TAU;

use super::{Algebra, Binary, Unary};

/// 1 / (1 + e⁻ᵃ)
pub fn sigmoid<A: Algebra>(on: &mut A, a: A::Value) -> A::Value {
    let (is_negative, tail) = exponential_tail(on, a);
    let (one, sum) = (on.constant(1.0), on.with(Binary::Add, tail, 1.0));
    let numerator = on.select(is_negative, tail, one);
    on.div(numerator, sum)
}

/// ln(1 + eᵃ)
pub fn softplus<A: Algebra>(on: &mut A, a: A::Value) -> A::Value {
    let (is_negative, tail) = exponential_tail(on, a);
    let (zero, sum) = (on.constant(0.0), on.with(Binary::Add, tail, 1.0));
    let (linear, logarithm) = (on.select(is_negative, zero, a), on.unary(Unary::Ln, sum));
    on.add(linear, logarithm)
}

/// Whether `a` is negative, and exp(−|a|), which cannot overflow. At zero it has the slope of the positive side.
fn exponential_tail<A: Algebra>(on: &mut A, a: A::Value) -> (A::Value, A::Value) {
    let (is_negative, negated) = (on.with(Binary::Less, a, 0.0), on.scale(a, -1.0));
    let exponent = on.select(is_negative, a, negated);
    (is_negative, on.unary(Unary::Exp, exponent))
}

/// The nearest whole number. A half goes away from zero.
pub fn round<A: Algebra>(on: &mut A, a: A::Value) -> A::Value {
    let (sign, size) = (on.unary(Unary::Sign, a), on.unary(Unary::Abs, a));
    let raised = on.with(Binary::Add, size, 0.5);
    let whole = on.unary(Unary::Floor, raised);
    on.mul(sign, whole)
}

/// The remainder of a / b, which has the sign of a.
pub fn remainder<A: Algebra>(on: &mut A, a: A::Value, b: A::Value) -> A::Value {
    let quotient = on.div(a, b);
    let (sign, size) = (on.unary(Unary::Sign, quotient), on.unary(Unary::Abs, quotient));
    let whole = on.unary(Unary::Floor, size);
    let times = on.mul(sign, whole);
    let taken = on.mul(times, b);
    on.sub(a, taken)
}

/// ln Γ(a) for a positive a, by Stirling's series at a + 10 and the recurrence back from there.
pub fn log_gamma<A: Algebra>(on: &mut A, a: A::Value) -> A::Value {
    let z = on.with(Binary::Add, a, 10.0);
    let (ln_z, less_half) = (on.unary(Unary::Ln, z), on.with(Binary::Sub, z, 0.5));
    let mut terms = vec![on.mul(less_half, ln_z), on.scale(z, -1.0), on.constant(0.5 * TAU.ln())];
    let factors = [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0, -691.0 / 360360.0];
    for (k, factor) in factors.into_iter().enumerate() {
        let power = on.with(Binary::Pow, z, -1.0 - 2.0 * k as f64);
        terms.push(on.scale(power, factor));
    }
    for step in 0..10 {
        let shifted = on.with(Binary::Add, a, f64::from(step));
        let logarithm = on.unary(Unary::Ln, shifted);
        terms.push(on.scale(logarithm, -1.0));
    }
    on.sum(&terms)
}

/// The Matérn correlation of this order at a squared distance in lengthscales.
pub fn matern<A: Algebra>(on: &mut A, order: A::Value, square: A::Value) -> A::Value {
    let (half, zero) = (on.scale(square, 0.5), on.constant(0.0));
    let [value, at_zero] = [half, zero].map(|square| on.binary(Binary::Matern(0, 0), order, square));
    on.div(value, at_zero)
}

/// The same in closed form, for the orders 1/2, 3/2 and 5/2.
pub fn half_integer_matern<A: Algebra>(on: &mut A, order: f64, square: A::Value) -> A::Value {
    let square = on.scale(square, 2.0 * order);
    let s = on.unary(Unary::Sqrt, square);
    let (exponent, s_squared) = (on.scale(s, -1.0), on.mul(s, s));
    let terms = [on.constant(1.0), s, on.scale(s_squared, 1.0 / 3.0)];
    let (polynomial, decay) = (on.sum(&terms[..=order as usize]), on.unary(Unary::Exp, exponent));
    on.mul(polynomial, decay)
}

/// The modified Bessel function of the second kind. With m = |ν| + 1, it is −½ e⁻ᵐ (2 m / a)^|ν| ∂I / ∂s at (m, a² / 4 m).
pub fn bessel_k<A: Algebra>(on: &mut A, order: A::Value, a: A::Value) -> A::Value {
    let order = on.unary(Unary::Abs, order);
    let (m, half) = (on.with(Binary::Add, order, 1.0), on.scale(a, 0.5));
    let ratio = on.div(m, half);
    let (square, logarithm) = (on.div(half, ratio), on.unary(Unary::Ln, ratio));
    let (slope, power) = (on.binary(Binary::Matern(0, 1), m, square), on.mul(order, logarithm));
    let exponent = on.sub(power, m);
    let factor = on.unary(Unary::Exp, exponent);
    let product = on.mul(factor, slope);
    on.scale(product, -0.5)
}

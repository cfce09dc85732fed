//! Functions of numbers, which apply to each entry of a vector or a matrix.

use std::f64::consts::{LN_2, LN_10};
use std::sync::Arc;

use rhai::Dynamic;

use super::summaries::along_axis;
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Array, Binary, Shape, Unary, special};
use crate::script::binding::{Call, bindings};
use crate::script::values::{Operand, compute, require_entries};

/// The operands, each with the shape that they all stretch to. A number goes to every entry. A vector goes to every row of a matrix if it
/// is as long as one, and otherwise each of its numbers goes to one row, as those of a single column do.
fn stretched(operands: &[Operand]) -> Result<(Shape, Vec<Operand>)> {
    let is_larger = |operand: &&Operand| {
        (matches!(operand.shape(), Shape::Matrix(..)), operand.shape() != Shape::Scalar, operand.entries())
    };
    let Some(largest) = operands.iter().max_by_key(is_larger) else { return Ok((Shape::Scalar, Vec::new())) };
    let (shape, (rows, cols)) = (largest.shape(), largest.size());
    require_entries(rows * cols)?;
    let stretch = |operand: &Operand| match (operand.shape(), shape) {
        (Shape::Scalar, _) => Ok(operand.clone()),
        (own, _) if own == shape => Ok(operand.clone()),
        (Shape::Vector(n), Shape::Matrix(..)) if n == cols => Ok(operand.clone()),
        (Shape::Vector(n) | Shape::Matrix(n, 1), Shape::Matrix(..)) if n == rows => {
            operand.gather(shape, (0..rows * cols).map(|k| k / cols))
        }
        _ => bail!(
            "{} and {} do not match",
            operands[0].shape(),
            if operands[0].shape() == shape { operand.shape() } else { shape }
        ),
    };
    Ok((shape, operands.iter().map(stretch).collect::<Result<_>>()?))
}

/// An array of this shape. `entry` gets a function from an operand's index to that operand's entry at the same place.
fn entry_by_entry<V: Copy>(
    shape: Shape,
    arrays: &[Arc<Array<V>>],
    mut entry: impl FnMut(&dyn Fn(usize) -> V) -> V,
) -> Array<V> {
    let size = arrays.iter().find(|array| array.shape == shape).map_or(0, |array| array.values.len());
    Array { shape, values: (0..size).map(|k| entry(&|j| arrays[j].values[k % arrays[j].values.len()])).collect() }
}

/// A formula of the operands' entries, on numbers or on symbols.
macro_rules! of_entries {
    ($operands:expr, |$on:ident, $of:ident| $formula:expr) => {{
        let (shape, operands) = stretched($operands)?;
        compute!(&operands, |$on, arrays| entry_by_entry(shape, arrays, |$of| $formula))
    }};
}

/// The same for a function that numbers have an exact routine for.
macro_rules! exact_or_traced {
    ($operands:expr, $exact:expr, |$on:ident, $of:ident| $formula:expr) => {{
        let (shape, operands) = stretched($operands)?;
        match operands.iter().map(Operand::known).collect::<Result<Vec<_>>>() {
            Ok(arrays) => Operand::from(entry_by_entry(shape, &arrays, $exact)),
            Err(_) => of_entries!(&operands, |$on, $of| $formula),
        }
    }};
}

pub fn broadcast(op: Binary, operands: &[Operand; 2]) -> Result<Operand> {
    Ok(of_entries!(operands, |on, of| on.binary(op, of(0), of(1))))
}

pub fn remainder(operands: [Operand; 2]) -> Result<Operand> {
    Ok(exact_or_traced!(&operands, |of| of(0) % of(1), |on, of| special::remainder(on, of(0), of(1))))
}

fn bessel_k(order: f64, a: f64) -> f64 {
    if a <= 0.0 {
        return if a == 0.0 { f64::INFINITY } else { f64::NAN };
    }
    match complex_bessel::besselk(order.abs(), a.into()) {
        Ok(value) => value.re,
        Err(complex_bessel::Error::Overflow) => f64::INFINITY,
        Err(_) if a > 1e3 * order.abs().max(1.0) => 0.0,
        Err(_) => f64::NAN,
    }
}

/// Matérn's correlation, in closed form for the usual orders.
fn matern_correlation(order: Operand, square: Operand) -> Result<Operand> {
    let fixed = order.known().ok().filter(|own| own.shape == Shape::Scalar).map(|own| own.values[0]);
    ensure!(fixed.is_none_or(|order| order > 0.0), "the order `nu` must be positive");
    Ok(match fixed.filter(|order| [0.5, 1.5, 2.5].contains(order)) {
        Some(order) => of_entries!(&[square], |on, of| special::half_integer_matern(on, order, of(0))),
        None => of_entries!(&[order, square], |on, of| special::matern(on, of(0), of(1))),
    })
}

fn each(op: Unary, a: Operand) -> Result<Operand> {
    require_entries(a.entries())?;
    Ok(compute!(&[a], |on, a| a[0].map(|entry| on.unary(op, entry))))
}

/// Applies a function that cannot be traced to each entry.
fn each_known(a: &Operand, function: impl Fn(f64) -> f64) -> Result<Operand> {
    require_entries(a.entries())?;
    Ok(a.known()?.map(function).into())
}

fn with(op: Binary, a: Operand, number: f64) -> Result<Operand> {
    broadcast(op, &[a, Array::scalar(number).into()])
}

/// Known entries go through `exact`, which makes no rounding error at the powers of the base. Traced ones give ln a / ln base.
fn logarithm(a: Operand, exact: fn(f64) -> f64, ln_base: f64) -> Result<Operand> {
    if a.known().is_ok() { each_known(&a, exact) } else { with(Binary::Div, each(Unary::Ln, a)?, ln_base) }
}

fn extreme(c: &Call, op: Binary, a: Operand, b: Option<Operand>) -> Result<Operand> {
    let Some(b) = b else {
        return along_axis(c, a, |a| {
            ensure!(a.entries() > 0, "there are no entries");
            Ok(compute!(&[a], |on, a| Array::scalar(
                a[0].values.iter().fold(a[0].values[0], |best, &entry| on.binary(op, best, entry))
            )))
        });
    };
    ensure!(c.options.is_empty(), "`axis` is for a single argument");
    broadcast(op, &[a, b])
}

bindings! {
    /// The usual functions, of a number or of each entry. `log` and `ln` are both the natural logarithm.
    /// The constants are `PI`, `E`, `inf` and `nan`.
    /// > print([sqrt(2), log(E), exp(-2 ** 2), sin(PI / 2)]);
    "exp(a)" => |_, a: Operand| each(Unary::Exp, a)?;
    "log(a)" => |_, a: Operand| each(Unary::Ln, a)?;
    "ln(a)" => |_, a: Operand| each(Unary::Ln, a)?;
    "log10(a)" => |_, a: Operand| logarithm(a, f64::log10, LN_10)?;
    "log2(a)" => |_, a: Operand| logarithm(a, f64::log2, LN_2)?;
    "sqrt(a)" => |_, a: Operand| each(Unary::Sqrt, a)?;
    "abs(a)" => |_, a: Operand| each(Unary::Abs, a)?;
    "sign(a)" => |_, a: Operand| each(Unary::Sign, a)?;
    "floor(a)" => |_, a: Operand| each(Unary::Floor, a)?;
    "ceil(a)" => |_, a: Operand| with(Binary::Mul, each(Unary::Floor, with(Binary::Mul, a, -1.0)?)?, -1.0)?;
    "sin(a)" => |_, a: Operand| each(Unary::Sin, a)?;
    "cos(a)" => |_, a: Operand| each(Unary::Cos, a)?;
    "tan(a)" => |_, a: Operand| each(Unary::Tan, a)?;
    "asin(a)" => |_, a: Operand| each(Unary::Asin, a)?;
    "acos(a)" => |_, a: Operand| each(Unary::Acos, a)?;
    "atan(a)" => |_, a: Operand| each(Unary::Atan, a)?;
    "sinh(a)" => |_, a: Operand| each(Unary::Sinh, a)?;
    "cosh(a)" => |_, a: Operand| each(Unary::Cosh, a)?;
    "tanh(a)" => |_, a: Operand| each(Unary::Tanh, a)?;
    "erf(a)" => |_, a: Operand| each(Unary::Erf, a)?;

    /// 1 / (1 + e⁻ᵃ), log(1 + eᵃ), the logarithm of the gamma function, and the modified Bessel function of the second kind.
    /// `matern_correlation` is 2¹⁻ᵛ zᵛ Kᵥ(z) / Γ(ν) with z = √(2 ν square), which is 1 at zero. All can be traced, `lgamma` above zero.
    /// > print([sigmoid(0), softplus(0), lgamma(5), bessel_k(0.5, 1), matern_correlation(0.5, 1)]);
    "sigmoid(a)" => |_, a: Operand| of_entries!(&[a], |on, of| special::sigmoid(on, of(0)));
    "softplus(a)" => |_, a: Operand| {
        exact_or_traced!(&[a], |of| of(0).max(0.0) + (-of(0).abs()).exp().ln_1p(), |on, of| special::softplus(on, of(0)))
    };
    "lgamma(a)" => |_, a: Operand| exact_or_traced!(&[a], |of| libm::lgamma(of(0)), |on, of| special::log_gamma(on, of(0)));
    "bessel_k(nu, a)" => |_, nu: Operand, a: Operand| {
        exact_or_traced!(&[nu, a], |of| bessel_k(of(0), of(1)), |on, of| special::bessel_k(on, of(0), of(1)))
    };
    "matern_correlation(nu, square)" => |_, nu: Operand, square: Operand| matern_correlation(nu, square)?;

    /// Functions of two arguments, entry by entry. With one argument, `min` and `max` give its least and greatest entry, and `axis` is as in `sum`.
    /// > print(max(1 - vector([0.5, 2]), 0));
    /// > print(max(atan2(x.col(1), x.col(0))));
    "min(a, b?, #{ axis })" => |c, a: Operand, b: Option<Operand>| extreme(c, Binary::Min, a, b)?;
    "max(a, b?, #{ axis })" => |c, a: Operand, b: Option<Operand>| extreme(c, Binary::Max, a, b)?;
    "pow(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::Pow, &[a, b])?;
    "times(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::Mul, &[a, b])?;
    "atan2(y, x)" => |_, y: Operand, x: Operand| broadcast(Binary::Atan2, &[y, x])?;

    /// `select` takes `a` where the condition is not zero, and `b` elsewhere. The comparisons <, ≤, > and ≥
    /// give 1 or 0. They stand in for `if` where a value is traced.
    /// > let compact = kernel(#{ l: 2 }, |x, y, p| {
    /// >     let r = dist(x, y) / p.l;
    /// >     select(lt(r, 1), (1 - r) ** 4 * (1 + 4 * r), 0)
    /// > });
    /// > print(compact.gram([[0, 0], [1, 0], [3, 0]]));
    "select(condition, a, b)" => |_, condition: Dynamic, a: Operand, b: Operand| {
        let operands = [condition.as_bool().map_or_else(|_| Operand::new(&condition), |holds| Ok(Array::scalar(f64::from(holds)).into()))?, a, b];
        of_entries!(&operands, |on, of| on.select(of(0), of(1), of(2)))
    };
    "lt(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::Less, &[a, b])?;
    "le(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::LessOrEqual, &[a, b])?;
    "gt(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::Less, &[b, a])?;
    "ge(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::LessOrEqual, &[b, a])?;

    /// The quotient of two whole numbers, rounded down. `/` always gives a real.
    /// > print([5 / 2, idiv(5, 2)]);
    "idiv(a, b)" => |_, a: i64, b: i64| {
        let Some(quotient) = a.checked_div(b) else { bail!("{a} cannot be divided by {b}") };
        quotient - i64::from(a % b != 0 && (a < 0) != (b < 0))
    };

    /// Rounded to a number of decimals, or of significant digits.
    /// > print([round(PI, 2), signif(0.00012345, 3)]);
    "round(a, decimals?)" => |_, a: Operand, decimals: Option<i64>| {
        let factor = 10f64.powi(decimals.unwrap_or(0).clamp(-300, 300) as i32);
        let exact = |of: &dyn Fn(usize) -> f64| if (of(0) * factor).is_finite() { (of(0) * factor).round() / factor } else { of(0) };
        exact_or_traced!(&[a], exact, |on, of| {
            let scaled = on.scale(of(0), factor);
            let whole = special::round(on, scaled);
            on.with(Binary::Div, whole, factor)
        })
    };
    "signif(a, digits)" => |_, a: Operand, digits: usize| {
        each_known(&a, |value| format!("{value:.*e}", digits.clamp(1, 17) - 1).parse().unwrap_or(value))?
    };
}

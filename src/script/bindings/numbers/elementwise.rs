//! Functions of numbers, which apply to each entry of a vector or a matrix.

use std::f64::consts::{LN_2, LN_10};

use rhai::Dynamic;

use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Array, Binary, Shape, Unary};
use crate::script::binding::bindings;
use crate::script::values::{Operand, compute, require_entries};

/// The shape that all operands stretch to: a number to every entry, and a vector to every row.
/// It also fails if there is no room for a result of that shape.
fn common_shape(operands: &[Operand]) -> Result<Shape> {
    require_entries(operands.iter().map(Operand::entries).max().unwrap_or(0))?;
    operands.iter().map(Operand::shape).try_fold(Shape::Scalar, |so_far, shape| match (so_far, shape) {
        (Shape::Scalar, other) | (other, Shape::Scalar) => Ok(other),
        _ if so_far == shape => Ok(shape),
        (Shape::Vector(n), matrix @ Shape::Matrix(rows, cols))
        | (matrix @ Shape::Matrix(rows, cols), Shape::Vector(n))
            if n == cols || (n, 1) == (rows, cols) =>
        {
            Ok(matrix)
        }
        _ => bail!("{so_far} and {shape} do not match"),
    })
}

/// An array of this shape. `entry` gets a function from an operand's index to that operand's entry at the same place.
fn stretched<V: Copy>(
    shape: Shape,
    arrays: &[std::sync::Arc<Array<V>>],
    mut entry: impl FnMut(&dyn Fn(usize) -> V) -> V,
) -> Array<V> {
    let size = arrays.iter().find(|array| array.shape == shape).map_or(0, |array| array.values.len());
    Array { shape, values: (0..size).map(|k| entry(&|j| arrays[j].values[k % arrays[j].values.len()])).collect() }
}

pub fn broadcast(op: Binary, operands: &[Operand; 2]) -> Result<Operand> {
    let shape = common_shape(operands)?;
    Ok(compute!(operands, |on, arrays| stretched(shape, arrays, |of| on.binary(op, of(0), of(1)))))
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

fn extreme(op: Binary, a: Operand, b: Option<Operand>) -> Result<Operand> {
    let Some(b) = b else {
        ensure!(a.entries() > 0, "there are no entries");
        return Ok(compute!(&[a], |on, a| Array::scalar(
            a[0].values.iter().fold(a[0].values[0], |best, &entry| on.binary(op, best, entry))
        )));
    };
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

    /// Functions of two arguments, entry by entry. With one argument, `min` and `max` give its least and greatest entry.
    /// > print(max(1 - vector([0.5, 2]), 0));
    /// > print(max(atan2(x.col(1), x.col(0))));
    "min(a, b?)" => |_, a: Operand, b: Option<Operand>| extreme(Binary::Min, a, b)?;
    "max(a, b?)" => |_, a: Operand, b: Option<Operand>| extreme(Binary::Max, a, b)?;
    "pow(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::Pow, &[a, b])?;
    "times(a, b)" => |_, a: Operand, b: Operand| broadcast(Binary::Mul, &[a, b])?;
    "atan2(y, x)" => |_, y: Operand, x: Operand| broadcast(Binary::Atan2, &[y, x])?;

    /// `select` takes `a` where the condition is not zero, and `b` elsewhere. The comparisons <, ≤, > and ≥
    /// give 1 or 0. They stand in for `if` where a value is traced.
    /// > let wendland = kernel(#{ l: 2 }, |x, y, p| {
    /// >     let r = dist(x, y) / p.l;
    /// >     select(lt(r, 1), (1 - r) ** 4 * (1 + 4 * r), 0)
    /// > });
    /// > print(wendland.gram([[0, 0], [1, 0], [3, 0]]));
    "select(condition, a, b)" => |_, condition: Dynamic, a: Operand, b: Operand| {
        let operands = [condition.as_bool().map_or_else(|_| Operand::new(&condition), |holds| Ok(Array::scalar(f64::from(holds)).into()))?, a, b];
        let shape = common_shape(&operands)?;
        compute!(&operands, |on, arrays| stretched(shape, arrays, |of| on.select(of(0), of(1), of(2))))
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
        each_known(&a, |value| if (value * factor).is_finite() { (value * factor).round() / factor } else { value })?
    };
    "signif(a, digits)" => |_, a: Operand, digits: usize| {
        each_known(&a, |value| format!("{value:.*e}", digits.clamp(1, 17) - 1).parse().unwrap_or(value))?
    };
}

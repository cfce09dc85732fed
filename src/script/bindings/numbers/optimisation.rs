//! Minimising a script's function.

use rhai::{FnPtr, Map};

use crate::error::{Result, ensure};
use crate::expr::Array;
use crate::runtime::warn;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::values::Operand;
use crate::statistics::minimise;

/// The option's bound on each of `count` coordinates.
fn bound(c: &Call, key: &str, count: usize, unbounded: f64) -> Result<Vec<f64>> {
    let values = c
        .option::<Option<Operand>>(key)?
        .map_or(Ok(vec![unbounded]), |bound| bound.known().map(|own| own.values.clone()))?;
    ensure!([1, count].contains(&values.len()), "`{key}` needs one number, or one for each of the {count} coordinates");
    Ok(values.repeat(count / values.len()))
}

fn minimize(c: &Call, closure: FnPtr, start: &Array<f64>) -> Result<Map> {
    let (count, closure) = (start.values.len(), c.closure(closure)?);
    ensure!(count > 0, "`start` has no entries");
    let bounds = Vec::from_iter(bound(c, "low", count, f64::NEG_INFINITY)?.into_iter().zip(bound(
        c,
        "high",
        count,
        f64::INFINITY,
    )?));
    for (x, (low, high)) in start.values.iter().zip(&bounds) {
        ensure!(
            low < high && (low..=high).contains(&x) && x.is_finite(),
            "`start` must lie between `low` and `high`, and {x} is not between {low} and {high}"
        );
    }
    let shaped = |x: &[f64]| Operand::from(Array { shape: start.shape, values: x.to_vec() }).into_dynamic();
    let function = |x: &[f64]| {
        let result = closure.call::<Operand>(vec![shaped(x)])?.known()?;
        ensure!(result.values.len() == 1, "the closure must give one number, and gives {}", result.shape);
        Ok(result.values[0])
    };
    let found = minimise(&function, start.values.clone(), &bounds)?;
    if !found.converged {
        warn("minimize has not converged; the function may fall without bound");
    }
    Ok(c.map([
        ("x", shaped(&found.x)),
        ("value", found.value.to_script(c)),
        ("converged", found.converged.to_script(c)),
    ]))
}

bindings! {
    /// A local minimum of a smooth closure, as a map of `x`, which has the shape of `start`, its `value`, and whether the search has
    /// `converged`. `low` and `high` bound all coordinates, or each. The closure is called with numbers, so it may do anything.
    /// > let found = minimize(|v| (v[0] - 1) ** 2 + (v[1] + 2) ** 2, [0, 0], #{ low: -1 });
    /// > print([round(found.x, 6), found.value]);
    "minimize(closure, start, #{ low, high })" => |c, closure: FnPtr, start: Operand| minimize(c, closure, &*start.known()?)?;
}

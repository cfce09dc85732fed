//! Single points at which a smooth kernel's fields have no derivative, because a section or a feature has a
//! kink there. The origin of `polar_section` is one, and the border of a sector has many.

use std::sync::Arc;

use super::covariance::Covariance;
use super::form::Purpose;
use crate::backend::{Elements, Recent, map_orbits};
use crate::error::Result;
use crate::expr::{Array, Function, Graph, Operator, Partial, Side};
use crate::linalg::{Matrix, max_abs};
use crate::runtime::warn;
use crate::text;

/// The steps to either side of a point, and a longer one that shows the usual size of a slope. They are
/// shares of the extent of the points.
const STEPS: [f64; 3] = [1e-10, -1e-10, 1e-3];
/// A slope jumps if it changes by more than this share over a short step.
const JUMP: f64 = 1e-2;
const KEPT_SLOPES: usize = 8;

/// The slope of `map` along a direction. It is kept, since making it costs as much as a step of dynamics.
fn slopes_along(map: &Function, direction: &[f64]) -> Result<Arc<Function>> {
    static KEPT: Recent<(Function, Vec<f64>), Function> = Recent::new();
    if let Some(slopes) = KEPT.find(|(own, own_direction)| own == map && own_direction == direction) {
        return Ok(slopes);
    }
    let along =
        Operator::constant(1, [direction.iter().enumerate().map(|(k, &v)| (v, Partial::new(0, &[k]))).collect()]);
    let mut graph = Graph::default();
    let values = Array::matrix(1, map.outputs(), map.apply(&mut graph, Graph::leaf));
    let slopes = along.apply(&mut graph, Side::Left, values)?;
    let slopes = Arc::new(graph.extract(&slopes.values));
    KEPT.keep((map.clone(), direction.to_vec()), slopes.clone(), KEPT_SLOPES);
    Ok(slopes)
}

/// The first point at which the slope of `map`, along some direction, jumps.
fn first_kink(map: &Function, elements: &Elements, x: &Matrix) -> Result<Option<usize>> {
    let direction: Vec<f64> = (0..x.cols()).map(|k| (1.0 + k as f64).sqrt().fract() + 0.4).collect();
    let slopes = slopes_along(map, &direction)?;
    let extent = (0..x.cols()).map(|j| x.column_range(j)).map(|(low, high)| high - low).fold(0.0, f64::max);
    let extent = if extent > 0.0 { extent } else { x.max_abs().clamp(1e-3, 1.0) };
    let at = |step: f64| {
        let moved = Matrix::from_fn(x.rows(), x.cols(), |i, j| x[(i, j)] + step * extent * direction[j]);
        map_orbits(&slopes, &elements.term(0), &moved)
    };
    let (centre, ahead, behind, far) = (at(0.0)?, at(STEPS[0])?, at(STEPS[1])?, at(STEPS[2])?);
    // A map that is constant has only rounding error for its slope.
    let values = map_orbits(map, &elements.term(0), x)?;
    let jumps = |i: usize| {
        let least = 1e-9 * max_abs(&values.row(i)) / extent;
        let size = centre.row(i).into_iter().chain(far.row(i)).fold(least, |size, slope| f64::max(size, slope.abs()));
        let differs = |near: &Matrix| (0..near.cols()).any(|j| (near[(i, j)] - centre[(i, j)]).abs() > JUMP * size);
        differs(&ahead) || differs(&behind)
    };
    Ok((0..x.rows()).find(|&i| jumps(i)))
}

/// Warns if derivatives are wanted at a point where the frame, or what a base kernel sees, has a kink.
pub fn warn_of_kinks(Covariance { form, values }: &Covariance, x: &Matrix) -> Result<()> {
    let of_bases = form.inner_points.iter().filter(|inner| matches!(inner.purpose, Purpose::Base(_)));
    let no_sum = Elements::none();
    let frame = form.frame.iter().map(|frame| (frame, &no_sum));
    for (map, elements) in of_bases.map(|inner| (&inner.points, &inner.elements)).chain(frame) {
        if let Some(point) = first_kink(&map.with_values(values), elements, x)? {
            warn(format!(
                "the field has no derivative at point {point}, which is {}, because the kernel's section or \
                 features have a kink there; the numbers for such a point mean nothing",
                text::numbers(&x.row(point))
            ));
            break;
        }
    }
    Ok(())
}

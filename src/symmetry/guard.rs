//! The conditions that a section puts on the points it is given.

use super::Element;
use crate::backend::map_points;
use crate::error::{Result, bail};
use crate::expr::{Function, Graph};
use crate::linalg::{Matrix, max_abs, spread};
use crate::runtime::warn;
use crate::text;

/// Orbits are tested on at most this many points.
const ORBIT_POINTS: usize = 256;
/// Two projections of one orbit may differ by this share of the largest coordinate.
const ORBIT_TOLERANCE: f64 = 1e-7;

#[derive(Clone)]
pub enum Guard {
    /// A number that must stay below `limit`. `{}` in a message stands for the point's index.
    Defect { measure: Function, limit: f64, error: String, warning: Option<(f64, String)> },
    /// Each of `moves` must leave the projection as it is.
    Orbit { project: Function, moves: Vec<Element> },
}

impl Guard {
    /// The same condition with numbers in place of its parameters.
    pub fn with_values(&self, values: &[f64]) -> Self {
        let mut guard = self.clone();
        let (Self::Defect { measure: function, .. } | Self::Orbit { project: function, .. }) = &mut guard;
        *function = function.with_values(values).into_owned();
        guard
    }

    /// The same condition, in which parameter k has the number `places[k]`.
    pub fn placed(&self, places: &[usize]) -> Self {
        let (mut guard, mut graph) = (self.clone(), Graph::default());
        let (Self::Defect { measure: function, .. } | Self::Orbit { project: function, .. }) = &mut guard;
        let roots = function.placed(&mut graph, places);
        *function = graph.extract(&roots);
        guard
    }

    pub fn check(&self, x: &Matrix) -> Result<()> {
        match self {
            Self::Defect { measure, limit, error, warning } => {
                let defects = map_points(measure, x)?;
                let beyond = |limit: f64| defects.data().iter().position(|&d| d.is_nan() || d > limit);
                if let Some(point) = beyond(*limit) {
                    bail!(
                        "{} (the point is {})",
                        error.replace("{}", &point.to_string()),
                        text::numbers(&x.row(point))
                    );
                }
                if let Some((warning_limit, message)) = warning
                    && let Some(point) = beyond(*warning_limit)
                {
                    warn(message.replace("{}", &point.to_string()));
                }
                Ok(())
            }
            Self::Orbit { project, moves } => {
                check_orbits(project, moves, &x.select_rows(&spread(x.rows(), ORBIT_POINTS)))
            }
        }
    }
}

fn check_orbits(project: &Function, moves: &[Element], x: &Matrix) -> Result<()> {
    let projected = map_points(project, x)?;
    if let Some((i, _)) = projected.find_non_finite() {
        bail!("the section is not finite at the point {}", text::numbers(&x.row(i)));
    }
    for g in moves {
        let moved = g.apply(x);
        let other = map_points(project, &moved)?;
        let gaps = other.minus(&projected);
        let allowed = |i: usize| ORBIT_TOLERANCE * max_abs(&[x.row(i), moved.row(i), projected.row(i)].concat());
        if let Some(i) = (0..x.rows()).find(|&i| gaps.row(i).iter().any(|gap| gap.is_nan() || gap.abs() > allowed(i))) {
            let [x, moved, projected, other] = [x, &moved, &projected, &other].map(|m| text::numbers(&m.row(i)));
            bail!(
                "the section does not send a whole orbit to one point: {x} and {moved} lie on one orbit, \
                 but go to {projected} and {other}"
            );
        }
    }
    Ok(())
}

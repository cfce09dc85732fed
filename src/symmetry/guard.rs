//! The conditions that a section puts on the points it is given.

use super::Element;
use crate::backend::map_points;
use crate::error::{Result, bail};
use crate::expr::Function;
use crate::linalg::{Matrix, max_abs, spread};
use crate::runtime::warn;
use crate::text;

/// Orbits are tested on at most this many points.
const ORBIT_POINTS: usize = 256;
/// Two projections of one orbit may differ by this share of the point's largest coordinate.
const ORBIT_TOLERANCE: f64 = 1e-7;

#[derive(Clone)]
pub enum Guard {
    /// A number that must stay below `limit`. `{}` in a message stands for the point's index.
    Defect { measure: Function, limit: f64, error: String, warning: Option<(f64, String)> },
    /// Each of `moves` must leave the projection as it is.
    Orbit { project: Function, moves: Vec<Element> },
}

impl Guard {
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
    for g in moves {
        let moved = g.apply(x);
        let other = map_points(project, &moved)?;
        let gaps = other.minus(&projected);
        let allowed = |i: usize| ORBIT_TOLERANCE * max_abs(&x.row(i)).max(max_abs(&moved.row(i)));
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

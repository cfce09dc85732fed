//! The targets at points, as the rows of each part of a kernel.

use std::sync::Arc;

use super::linear::Rows;
use super::observations::Observations;
use super::varying::Slopes;
use crate::error::{Result, bail};
use crate::expr::Operator;
use crate::inference::prior::Sharing;
use crate::kernel::Part;
use crate::linalg::Matrix;
use crate::observation::{Functionals, Label};

/// The operator that one part sees. A part with only some of the outputs sees what is done to a single one.
pub fn local_operator(operator: &Arc<Operator>, part: &Part) -> Option<Arc<Operator>> {
    if part.k.block() == operator.outputs { Some(operator.clone()) } else { operator.on_one_output().map(Arc::new) }
}

/// The column of the targets that holds a component of a part's `local` operator, for one copy of the part.
fn target_column(part: &Part, local: &Operator, copy: usize, component: usize) -> usize {
    (part.outputs.start + copy) * local.rows() + component
}

/// The rows that one part has. `targets` are those of each data set, centred and in the frames.
pub fn part_rows(part: &Part, data: &Observations, targets: &[Matrix], sharing: Sharing) -> Result<Rows> {
    let Some(operators) = data.operators.iter().map(|own| local_operator(own, part)).collect::<Option<Vec<_>>>() else {
        bail!("the observations do not split into the kernel's parts");
    };
    // Each row as its point, its label, and the place of the point in its data set.
    let mut rows: Vec<(usize, Label, usize)> = Vec::new();
    for (kind, places) in data.places.iter().enumerate() {
        for (i, &point) in places.iter().enumerate() {
            for component in 0..operators[kind].rows() {
                if !targets[kind][(i, target_column(part, &operators[kind], 0, component))].is_nan() {
                    rows.push((point, Label { kind, component }, i));
                }
            }
        }
    }
    rows.sort_by_key(|&(point, ..)| point);
    let column = |label: Label, copy: usize| target_column(part, &operators[label.kind], copy, label.component);
    let y = Matrix::from_fn(rows.len(), part.copies(), |row, copy| {
        let (_, label, i) = rows[row];
        targets[label.kind][(i, column(label, copy))]
    });
    let noise = rows.iter().map(|&(_, label, i)| data.sets[label.kind].noise.as_ref().map_or(0.0, |known| known[i]));
    let noise_index = rows.iter().map(|&(_, label, _)| sharing.index(label.kind, column(label, 0))).collect();
    let observed = if operators.len() == 1 && rows.len() == data.inputs.len() * operators[0].rows() {
        Functionals::uniform(data.inputs.x(), operators[0].clone())
    } else {
        let mut labels = vec![Vec::new(); data.inputs.len()];
        for &(point, label, _) in &rows {
            labels[point].push(label);
        }
        Functionals::mixed(data.inputs.x(), operators, &labels)
    };
    let noise_factors = rows.iter().map(|&(_, label, i)| data.sets[label.kind].noise_factor(i)).collect();
    Ok(Rows { observed, y, noise: noise.collect(), noise_index, noise_factors, slopes: Slopes::default() })
}

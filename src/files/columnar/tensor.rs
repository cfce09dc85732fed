//! Arrow's tensors, whose axes may be stored in another order than the one that their writer sees.

use polars::prelude::{ArrowDataType, Series};
use serde::Deserialize;

use crate::error::{About, Result, ensure};
use crate::files::table::{Cell, Table, store};

/// What the type `arrow.fixed_shape_tensor` says of each value.
#[derive(Deserialize)]
struct Layout {
    /// The lengths of the axes as they are stored.
    shape: Vec<usize>,
    /// The tensor's axis i is the stored axis `permutation[i]`.
    permutation: Option<Vec<usize>>,
}

/// The column with each tensor's numbers in the order of its own axes. `stored` is its type in the file.
pub fn in_own_order(column: Series, stored: &ArrowDataType) -> Result<Series> {
    let description = match stored {
        ArrowDataType::Extension(own) if own.name == "arrow.fixed_shape_tensor" => own.metadata.as_deref(),
        _ => None,
    };
    let layout = description.map(serde_json::from_str).transpose().about("its tensors' description is damaged")?;
    let Some(Layout { shape, permutation: Some(permutation) }) = layout else { return Ok(column) };
    let mut axes = permutation.clone();
    axes.sort_unstable();
    ensure!(axes.into_iter().eq(0..shape.len()), "{permutation:?} is no permutation of its tensors' axes");
    let size = shape.iter().try_fold(1usize, |size, &length| size.checked_mul(length));
    let mut cells = Table::from_series([(String::new(), column)]).cells(0);
    let mut places = None;
    for cell in &mut cells {
        if let Cell::List(numbers) = cell {
            ensure!(Some(numbers.len()) == size, "a tensor of the shape {shape:?} has {} numbers", numbers.len());
            let places = places.get_or_insert_with(|| stored_places(&shape, &permutation));
            *numbers = places.iter().map(|&place| numbers[place]).collect();
        }
    }
    Ok(store(&cells))
}

/// Where each number of the tensor is stored, with the tensor's last axis running fastest.
fn stored_places(shape: &[usize], permutation: &[usize]) -> Vec<usize> {
    if shape.contains(&0) {
        return Vec::new();
    }
    permutation.iter().fold(vec![0], |places, &axis| {
        let stride: usize = shape[axis + 1..].iter().product();
        places.into_iter().flat_map(|place| (0..shape[axis]).map(move |k| place + k * stride)).collect()
    })
}

//! Many blocks of one large matrix. Small ones are found entry by entry, so that a device gives them all in one step.

use rayon::prelude::*;

use super::dense::mul;
use super::matrix::Matrix;
use super::storage::{Buffer, Mapping, RowMap, column_dots};
use crate::error::Result;

fn are_small(groups: &[Vec<usize>]) -> bool {
    groups.iter().all(|group| group.len() <= 32)
}

/// Each pair of indices within a group, column by column, with the larger one first.
fn pairs(groups: &[Vec<usize>]) -> Vec<(usize, usize)> {
    let mut pairs = Vec::new();
    for group in groups {
        pairs.extend(group.iter().flat_map(|&j| group.iter().map(move |&i| (i.max(j), i.min(j)))));
    }
    pairs
}

fn as_blocks(groups: &[Vec<usize>], entries: Vec<f64>) -> Vec<Matrix> {
    let mut entries = entries.into_iter();
    let block = |size: usize| Matrix::from_columns(size, size, entries.by_ref().take(size * size).collect());
    groups.iter().map(Vec::len).map(block).collect()
}

/// A[group, group] for each group, from the lower triangle of a symmetric A.
pub fn principal_blocks(a: &Buffer, groups: &[Vec<usize>]) -> Result<Vec<Matrix>> {
    if are_small(groups) {
        return Ok(as_blocks(groups, a.entries(&pairs(groups))?));
    }
    let block = |group: &Vec<usize>| {
        let picks = RowMap::picking(group);
        let mapping = Mapping { rows: Some(&picks), cols: Some(&picks), is_symmetric: true, ..Mapping::ADD };
        Buffer::mapped(a.view(), mapping, (group.len(), group.len()))?.into_matrix()
    };
    groups.par_iter().map(block).collect()
}

/// The same blocks of AᵀA.
pub fn gram_blocks(a: &Buffer, groups: &[Vec<usize>]) -> Result<Vec<Matrix>> {
    if are_small(groups) {
        return Ok(as_blocks(groups, column_dots(a.view(), a.view(), Some(&pairs(groups)))?));
    }
    groups.par_iter().map(|group| a.select_cols(group).and_then(|own| mul(own.t(), own.view()))).collect()
}

//! Points that the back end evaluates together, and the rows that its results go to.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::linalg::{Buffer, Matrix, RowMap, pieces};

/// The points that have rows of one kind. The back end evaluates all components at each of them.
#[derive(Clone)]
pub(super) struct Group {
    pub kind: usize,
    /// The place of each among all points. It is empty for the sites of structures.
    pub points: Vec<usize>,
    /// Only the sites of structures are ever on a GPU.
    pub x: Arc<Buffer>,
    /// The row that each component at each of the points adds to, or `None` for a gap.
    pub rows: Vec<Option<usize>>,
    /// The element of sites. Those of different elements are independent.
    pub element: Option<usize>,
    /// Whether each site is followed by the directions along which it is differentiated.
    pub has_directions: bool,
}

impl Group {
    pub fn of_points(kind: usize, points: Vec<usize>, x: Matrix, rows: Vec<Option<usize>>) -> Self {
        Self { kind, points, x: Arc::new(x.into()), rows, element: None, has_directions: false }
    }

    /// The same points in groups of about this many rows at most.
    pub fn split(&self, most_rows: usize) -> impl Iterator<Item = Result<Self>> {
        let per_point = (self.rows.len() / self.x.rows().max(1)).max(1);
        pieces(self.x.rows(), (most_rows / per_point).max(1)).map(move |own| {
            Ok(Self {
                points: self.points[own.clone()].to_vec(),
                rows: self.rows[per_point * own.start..per_point * own.end].to_vec(),
                x: Arc::new(Buffer::copy_of(self.x.view().get(own, ..))?),
                ..*self
            })
        })
    }

    /// Those of its sites that add to some rows, which then count from 0. It is `None` if there are none.
    pub fn for_rows(&self, wanted: &Range<usize>) -> Option<Result<Self>> {
        let of_sites = self.rows.chunks(self.rows.len() / self.x.rows());
        let is_wanted = |row: &usize| wanted.contains(row);
        let (mut sites, mut rows) = (Vec::new(), Vec::new());
        for (site, own) in of_sites.enumerate().filter(|(_, own)| own.iter().flatten().any(is_wanted)) {
            sites.push(site);
            rows.extend(own.iter().map(|row| row.filter(is_wanted).map(|row| row - wanted.start)));
        }
        (!sites.is_empty())
            .then(|| Ok(Self { points: Vec::new(), x: Arc::new(self.x.select_rows(&sites)?), rows, ..*self }))
    }

    /// Each row of the back end's result that is no gap, with its place.
    pub fn observed(&self) -> impl Iterator<Item = (usize, usize)> {
        self.rows.iter().enumerate().filter_map(|(own, row)| Some((own, (*row)?)))
    }

    /// Its share of S, which adds the rows of the back end's result to their places.
    pub fn row_map(&self) -> RowMap {
        RowMap::new(self.observed().map(|(own, row)| (row, own, 1.0)))
    }
}

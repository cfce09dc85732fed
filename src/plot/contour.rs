//! The lines along which values at points equal a level.
//!
//! The plane is cut into triangles, over each of which the values are interpolated linearly. A level then crosses a
//! triangle in one straight piece, from one edge to another, and the pieces join where triangles share an edge.

use std::collections::{BTreeMap, BTreeSet};

use super::axis::Axis;
use super::figure::{Contour, Mark, Point};
use super::raster::{bounds, grid};
use super::scene::between;
use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::runtime::{check_interrupt, memory, warn};

const MOST_LEVELS: usize = 400;
/// Among scattered points, a triangle with an edge of more than this many usual spacings bridges a gap in the data.
const LONGEST_EDGE: f64 = 5.0;
/// The memory that the mesh takes for each point, and that a level takes for each triangle that it crosses.
const REALS_PER_POINT: f64 = 50.0;
const CROSSING_REALS: f64 = 24.0;

pub enum Levels {
    /// About this many round values.
    Count(usize),
    At(Vec<f64>),
}

struct Mesh {
    points: Vec<Point>,
    values: Vec<f64>,
    /// All turn the same way.
    triangles: Vec<[usize; 3]>,
}

impl Mesh {
    /// Four triangles around the middle of each cell, which favours neither diagonal.
    fn of_grid([x, y]: &[Vec<f64>; 2], values: &Matrix) -> Self {
        let points = y.iter().flat_map(|&y| x.iter().map(move |&x| [x, y])).collect();
        let mut mesh = Self { points, values: values.to_row_major(), triangles: Vec::new() };
        for (i, j) in (1..y.len()).flat_map(|i| (1..x.len()).map(move |j| (i, j))) {
            let corners = [(i - 1, j - 1), (i - 1, j), (i, j), (i, j - 1)].map(|(i, j)| i * x.len() + j);
            let middle = mesh.points.len();
            mesh.points.push(between(mesh.points[corners[0]], mesh.points[corners[2]], 0.5));
            mesh.values.push(corners.iter().map(|&corner| mesh.values[corner] / 4.0).sum());
            mesh.triangles.extend((0..4).map(|k| [corners[k], corners[(k + 1) % 4], middle]));
        }
        mesh
    }

    /// Delaunay's triangles, with both axes scaled to the same length.
    fn of_scattered(at: &[Point], values: &[f64]) -> Self {
        let [x, y] = bounds(at);
        let scaled: Vec<_> =
            at.iter().map(|point| delaunator::Point { x: x.share(point[0]), y: y.share(point[1]) }).collect();
        let longest = LONGEST_EDGE / (at.len() as f64).sqrt();
        let is_short = |a: usize, b: usize| (scaled[a].x - scaled[b].x).hypot(scaled[a].y - scaled[b].y) <= longest;
        let mut triangles = delaunator::triangulate(&scaled).triangles.as_chunks().0.to_vec();
        triangles.retain(|&[a, b, c]| is_short(a, b) && is_short(b, c) && is_short(c, a));
        Self { points: at.to_vec(), values: values.to_vec(), triangles }
    }

    /// The number of triangles that a level crosses.
    fn crossings(&self, level: f64) -> usize {
        let high_corners =
            |triangle: &[usize; 3]| triangle.iter().filter(|&&vertex| self.values[vertex] >= level).count();
        self.triangles.iter().filter(|triangle| matches!(high_corners(triangle), 1 | 2)).count()
    }

    fn paths(&self, level: f64) -> Vec<Vec<Point>> {
        // An edge that the level crosses is named by its lower end and then its higher one. Each leads to the next.
        let mut next = BTreeMap::new();
        for &[a, b, c] in &self.triangles {
            let is_high = |vertex: usize| self.values[vertex] >= level;
            let edges = [(a, b), (b, c), (c, a)];
            let rising = edges.into_iter().find(|&(from, to)| !is_high(from) && is_high(to));
            let falling = edges.into_iter().find(|&(from, to)| is_high(from) && !is_high(to));
            if let Some((rising, (high, low))) = rising.zip(falling) {
                next.insert(rising, (low, high));
            }
        }
        let crossing = |(low, high): (usize, usize)| {
            let share = (level - self.values[low]) / (self.values[high] - self.values[low]);
            between(self.points[low], self.points[high], share)
        };
        // Open paths are followed from their starts, and what is left then are closed ones.
        let reached: BTreeSet<_> = next.values().copied().collect();
        let mut starts: Vec<_> = next.keys().copied().collect();
        starts.sort_by_key(|edge| reached.contains(edge));
        let mut paths = Vec::new();
        for mut edge in starts {
            let mut path = vec![crossing(edge)];
            while let Some(following) = next.remove(&edge) {
                edge = following;
                path.push(crossing(edge));
            }
            if path.len() > 1 {
                paths.push(path);
            }
        }
        paths
    }

    fn contours(mut self, levels: Levels, log: bool) -> Result<Mark> {
        self.triangles.retain(|triangle| triangle.iter().all(|&vertex| self.values[vertex].is_finite()));
        ensure!(!self.triangles.is_empty(), "contours need finite values at points that do not all lie on one line");
        let levels = match levels {
            Levels::At(levels) => levels,
            Levels::Count(count) => {
                let range = Axis::covering(self.values.iter().copied(), None, log, 0.0);
                range.round_values(count.min(MOST_LEVELS / 2) as f64).into_iter().map(|tick| tick.0).collect()
            }
        };
        ensure!(levels.len() <= MOST_LEVELS, "there may be {MOST_LEVELS} levels, not {}", levels.len());
        let mut lines = Vec::new();
        for level in levels {
            check_interrupt()?;
            memory::require(CROSSING_REALS * self.crossings(level) as f64, "a contour", "draw fewer points")?;
            lines.push(Contour { level, paths: self.paths(level) });
        }
        lines.retain(|line| !line.paths.is_empty());
        if lines.is_empty() {
            warn("there are no contours: the values cross none of the levels");
        }
        let [x, y] = bounds(&self.points);
        Ok(Mark::Contours { corners: [[x.low, y.low], [x.high, y.high]], lines })
    }
}

/// For points on a grid or scattered. With `log`, a count of levels is spread over the decades.
pub fn contours(at: &[Point], values: &[f64], levels: Levels, log: bool) -> Result<Mark> {
    memory::require(REALS_PER_POINT * at.len() as f64, "the mesh of the contours", "draw fewer points")?;
    let mesh = grid(at, values)
        .map_or_else(|| Mesh::of_scattered(at, values), |(nodes, values)| Mesh::of_grid(&nodes, &values));
    mesh.contours(levels, log)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::random::Random;

    #[test]
    fn the_contours_of_a_bowl_are_closed_circles() {
        let mut random = Random::new(1);
        let scattered: Vec<Point> = (0..1600).map(|_| [(); 2].map(|()| 4.0 * random.uniform() - 2.0)).collect();
        let on_grid: Vec<Point> = (0..1600).map(|k| [k / 40, k % 40].map(|i| 0.1 * f64::from(i) - 2.0)).collect();
        for at in [on_grid, scattered] {
            let values: Vec<f64> = at.iter().map(|[x, y]| (x - 0.3).powi(2) + y * y).collect();
            let mark = contours(&at, &values, Levels::At(vec![1.0, 2.0, -1.0]), false).unwrap();
            let Mark::Contours { lines, .. } = mark else { panic!("another mark") };
            assert_eq!(lines.len(), 2);
            for Contour { level, paths } in lines {
                assert!(paths.len() == 1 && paths[0].first() == paths[0].last());
                assert!(paths[0].iter().all(|[x, y]| ((x - 0.3).hypot(*y) - level.sqrt()).abs() < 0.03));
            }
        }
    }
}

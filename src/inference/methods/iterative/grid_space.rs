//! The space in which the grid of `ski` lies, and how fine that grid must be.

use std::sync::Arc;

use crate::backend::{Evaluator, PairFunction, Summand, map_points};
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Binary, Function, Graph, Leaf, Side};
use crate::inference::problem::{Problem, Query};
use crate::linalg::iterative::{Axis, Grid};
use crate::linalg::{Matrix, spread};
use crate::observation::Field;

/// The nodes on each axis of the coarsest grid that is taken by default, by the number of axes.
const COARSEST_SIDES: [usize; 4] = [4, 1000, 100, 32];
/// The most nodes that a grid has by default.
const MOST_NODES: usize = 1_100_000;
/// A grid is too coarse if interpolating the kernel is off by more than this share of its variance.
pub const TOO_COARSE: f64 = 1e-2;
/// A smooth kernel's grid is refined until that error is below this share.
const FINE_ENOUGH: f64 = 1e-3;

pub struct GridSpace {
    /// From a point of the data to the point that the base kernel sees.
    map: Function,
    /// What is subtracted from the mapped points.
    shift: Vec<f64>,
    /// The training points, mapped and shifted.
    pub x: Matrix,
    /// The kernel between such points.
    pub k: Evaluator,
    ranges: Vec<(usize, (f64, f64))>,
    /// The kernel between a point of the data's space and a node.
    against_grid: Field,
}

/// `k` with `map`, and then `shift`, applied to its left point.
fn with_mapped_left(k: &PairFunction, map: &Function, shift: &[f64], dim: usize) -> PairFunction {
    let summand = |summand: &Summand| {
        let mut graph = Graph::default();
        let mapped = map.apply(&mut graph, Graph::leaf);
        let shifted: Vec<_> = mapped.iter().zip(shift).map(|(&x, &by)| graph.with(Binary::Sub, x, by)).collect();
        let block = summand.block.apply(&mut graph, |graph, leaf| match leaf {
            Leaf::Input(Side::Left, axis) => shifted[axis],
            leaf => graph.leaf(leaf),
        });
        Summand { block: graph.extract(&block), ..summand.clone() }
    };
    PairFunction::new(k.shape, k.summands.iter().map(summand).collect(), k.params, dim)
}

impl GridSpace {
    pub fn new(problem: &Problem) -> Result<Self> {
        let (observed, kernel) = (problem.observed(), problem.k.kernel());
        ensure!(
            observed.uniform_operator().is_some_and(|operator| operator.is_identity()),
            "ski takes one data set of values without gaps; pcg and vfe take any observations"
        );
        let (map, function) = problem.form.factorised(kernel.function());
        let mapped = map_points(&map, observed.x())?;
        let mut shift = vec![0.0; mapped.cols()];
        // Points far from zero are moved there, so that they keep their digits.
        for (axis, (low, high)) in Grid::ranges(&mapped)? {
            if low.abs() > 1e3 * (high - low) {
                shift[axis] = low;
            }
        }
        let x = Matrix::from_fn(mapped.rows(), mapped.cols(), |i, j| mapped[(i, j)] - shift[j]);
        let against_grid = with_mapped_left(&function, &map, &shift, observed.x().cols());
        Ok(Self {
            against_grid: Field::new(Evaluator::new(Arc::new(against_grid), kernel.params())),
            k: Evaluator::new(Arc::new(function), kernel.params()),
            ranges: Grid::ranges(&x)?,
            map,
            shift,
            x,
        })
    }

    /// The kernel of a query, between its own points and the nodes.
    pub fn against_grid(&self, query: &Query) -> Result<Field> {
        if query.term.is_none() {
            return Ok(self.against_grid.clone());
        }
        let term = query.k.kernel().function();
        let mapped = |summand: &Summand| Some(Summand { block: summand.block.after(&self.map)?, ..summand.clone() });
        let Some(summands) = term.summands.iter().map(mapped).collect() else {
            bail!("this term of the kernel does not lie on the grid of ski; use pcg or vfe");
        };
        let on_grid = PairFunction::new(term.shape, summands, term.params, self.x.cols());
        let function = with_mapped_left(&on_grid, &self.map, &self.shift, term.dim);
        Ok(Field::new(Evaluator::new(Arc::new(function), self.k.params())))
    }

    /// Whether some points have the same covariances, with each other and with points a few nodes away,
    /// as the first node has at the same lags.
    pub fn is_stationary(&self, grid: &Grid) -> Result<bool> {
        let few = self.x.select_rows(&spread(self.x.rows(), 8));
        let origin = grid.first_node();
        let rounding = |axis: &Axis| 8.0 * f64::EPSILON * self.shift[axis.coordinate].abs() / axis.step;
        let tolerance = 1e-7 + grid.axes.iter().map(rounding).sum::<f64>();
        for anchor in (0..few.rows()).map(|i| few.row(i)) {
            let mut lags =
                Matrix::from_fn(
                    few.rows() + 3,
                    few.cols(),
                    |i, j| {
                        if i < few.rows() { few[(i, j)] - anchor[j] } else { 0.0 }
                    },
                );
            for (&Axis { step, .. }, &(axis, (low, high))) in grid.axes.iter().zip(&self.ranges) {
                let inwards = if anchor[axis] - low < high - anchor[axis] { 1.0 } else { -1.0 };
                for (k, steps) in [1.0, 4.0, 16.0].into_iter().enumerate() {
                    lags[(few.rows() + k, axis)] = inwards * f64::min(steps * step, (high - low) / 2.0);
                }
            }
            let around = |centre: &Matrix| {
                self.k.gram(&Matrix::from_fn(lags.rows(), lags.cols(), |i, j| centre[(0, j)] + lags[(i, j)]), centre)
            };
            let in_place = around(&Matrix::from_fn(1, anchor.len(), |_, j| anchor[j] + self.shift[j]))?;
            if around(&origin)?.minus(&in_place).max_abs() > tolerance * in_place.max_abs() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The largest error, as a share of the variance, with which `side` nodes on one axis give the kernel
    /// halfway between them.
    pub fn interpolation_error(&self, axis: usize, side: usize) -> Result<f64> {
        let ((coordinate, range), centre, b) = (self.ranges[axis], self.x.row_range(0..1), self.k.block());
        // Row i lies i − 2 half steps from the centre.
        let mut line = centre.select_rows(&[0; 13]);
        for (i, value) in line.col_mut(coordinate).iter_mut().enumerate() {
            *value += (i as f64 - 2.0) * Grid::spacing(range, side) / 2.0;
        }
        let (values, mut worst) = (self.k.gram(&line, &centre)?, 0.0);
        for (middle, r) in [3, 5, 7, 9].into_iter().flat_map(|middle| (0..b).map(move |r| (middle, r))) {
            let at = |i: usize| values[(i * b + r, r)];
            let cubic = (9.0 * (at(middle - 1) + at(middle + 1)) - at(middle - 3) - at(middle + 3)) / 16.0;
            worst = f64::max(worst, (cubic - at(middle)).abs() / at(2));
        }
        Ok(worst)
    }

    /// The same number of nodes on each axis. Without one, it is that of the coarsest default grid.
    pub fn equal_sides(&self, side: Option<usize>) -> Vec<usize> {
        vec![side.unwrap_or(COARSEST_SIDES[self.ranges.len()]); self.ranges.len()]
    }

    /// The default grid. The axes double in turn while they are too coarse, and then for as long as doubling
    /// pays as it does for a smooth kernel.
    pub fn fine_enough_sides(&self) -> Result<Vec<usize>> {
        let mut sides = self.equal_sides(None);
        loop {
            let before = sides.clone();
            for axis in 0..sides.len() {
                let error = self.interpolation_error(axis, sides[axis])?;
                let has_room = 2 * sides.iter().product::<usize>() <= MOST_NODES;
                if has_room && error > FINE_ENOUGH {
                    let pays = self.interpolation_error(axis, 2 * sides[axis])? < error / 3.0;
                    if error > TOO_COARSE || pays {
                        sides[axis] *= 2;
                    }
                }
            }
            if sides == before {
                return Ok(sides);
            }
        }
    }
}

//! Whether the derivatives of a kernel have their limits at distance zero.
//!
//! A field has n derivatives if the derivatives of its kernel, up to n by each point, are continuous where
//! the points meet. So they are built as they will be used, along one direction, and their values for a
//! point with itself are compared with those for nearby pairs. That finds a rough kernel, and also any
//! formula whose limit `Graph::smooth` does not find.

use std::sync::Arc;

use crate::backend::{Elements, PairFunction};
use crate::error::{Result, bail};
use crate::expr::{Algebra, Binary, Function, Graph, Id, Leaf, Node, Side, Smoothing, Unary};
use crate::linalg::{Matrix, dot, max_abs, spread};
use crate::runtime::check_interrupt;
use crate::runtime::random::Random;

/// The distances of the nearby pairs, as shares of the length on which the kernel bends.
const OFFSETS: [f64; 7] = [2e-2, 1e-3, 1e-5, 1e-7, 1e-9, 1e-12, 1e-15];
/// Up to this offset the derivatives must agree. Beyond it the kernel may vary on a shorter length as well,
/// and they only must not exceed their value at distance zero.
const NEAREST: f64 = 1e-7;
/// Up to this dimension, each axis gets its own length, so that one with a long lengthscale is tried too.
const FEW_AXES: usize = 8;

/// Two points in no special position, for a kernel whose points are not known yet.
pub fn arbitrary_points(dim: usize) -> Vec<Vec<f64>> {
    let mut random = Random::new(0);
    [0.5, 4.0].iter().map(|size| (0..dim).map(|_| size * (0.5 + random.uniform())).collect()).collect()
}

/// Two of the points, moved a little, off any special position such as the origin or a planar geometry.
pub fn points_near(x: &Matrix) -> Vec<Vec<f64>> {
    let ranges: Vec<f64> = (0..x.cols()).map(|j| x.column_range(j)).map(|(low, high)| high - low).collect();
    let fallback = [max_abs(&ranges), x.max_abs()].into_iter().find(|&size| size > 0.0).unwrap_or(1.0);
    let mut random = Random::new(0);
    let mut moved = |i: usize, j: usize| {
        x[(i, j)] + 1e-3 * (0.5 + random.uniform()) * if ranges[j] > 0.0 { ranges[j] } else { fallback }
    };
    spread(x.rows(), 2).into_iter().map(|i| (0..x.cols()).map(|j| moved(i, j)).collect()).collect()
}

/// Fails unless the fields of these square functions have `order` derivatives at the points.
pub fn require(
    name: &str,
    functions: &[Arc<PairFunction>],
    order: usize,
    values: &[f64],
    points: &[Vec<f64>],
) -> Result<()> {
    // The variances show whether a field is smooth, so the diagonal of each block is enough.
    let mut graph = Graph::default();
    let mut diagonals: Vec<([&Elements; 2], Vec<Id>)> = Vec::new();
    for function in functions {
        for summand in &function.summands {
            let entries = summand.block.apply(&mut graph, Graph::leaf).into_iter().step_by(function.shape.1 + 1);
            let elements = [&summand.left, &summand.right];
            match diagonals.iter_mut().find(|(own, _)| *own == elements) {
                Some((_, diagonal)) => diagonal.extend(entries),
                None => diagonals.push((elements, entries.collect())),
            }
        }
    }
    for (elements, diagonal) in diagonals {
        if is_analytic(&graph, &diagonal) {
            continue;
        }
        // Just above the order that is needed, a Matérn kernel's derivatives near their limit too slowly for the comparison.
        let margin = least_matern_order(&graph, &diagonal, values).map(|least| least - order as f64);
        if margin.is_some_and(|margin| margin > 0.0 && margin < 0.3) {
            continue;
        }
        let line = Line::new(&mut graph, &diagonal, elements, order, values, functions[0].dim);
        for point in points {
            check_interrupt()?;
            let derivatives =
                if order == 1 { "no derivative".into() } else { format!("fewer than {order} derivatives") };
            let smoother = ["matern32, matern52 or rbf", "matern52 or rbf", "rbf"][order.min(3) - 1];
            match if margin.is_some_and(|margin| margin <= 0.0) { Verdict::Rough } else { line.verdict(point) } {
                Verdict::Smooth => {}
                Verdict::Rough => {
                    bail!(
                        "{name} is too rough to differentiate: its fields have {derivatives}; use {smoother}, and note that \
                         curl_free and div_free use up one derivative"
                    )
                }
                Verdict::WrongLimit => bail!(
                    "the limit of the derivatives of {name} at distance zero cannot be found: those of a point with \
                     itself differ from those of a nearby pair; it may be too rough, or else write it with sqdist or dist, without \
                     guards or clamps"
                ),
            }
        }
    }
    Ok(())
}

/// The least order of the Matérn correlations between the two points, if they have any whose order does not depend on them.
fn least_matern_order(graph: &Graph, roots: &[Id], values: &[f64]) -> Option<f64> {
    let order = |id: Id| {
        let Node::Binary(Binary::Matern(0, 0), order, _) = *graph.node(id) else { return None };
        Some(graph.extract(&[order]).evaluate(|leaf| if let Leaf::Param(k) = leaf { values[k] } else { f64::NAN })[0])
    };
    graph.pair_nodes(roots).into_iter().filter_map(order).filter(|order| !order.is_nan()).reduce(f64::min)
}

/// Whether the two points meet only in operations that are smooth everywhere.
fn is_analytic(graph: &Graph, roots: &[Id]) -> bool {
    use Unary::{Atan, Cos, Cosh, Erf, Exp, Sin, Sinh, Tanh};
    graph.pair_nodes(roots).into_iter().all(|id| match *graph.node(id) {
        Node::Unary(op, _) => matches!(op, Exp | Sin | Cos | Atan | Sinh | Cosh | Tanh | Erf),
        Node::Binary(op, ..) => matches!(op, Binary::Add | Binary::Sub | Binary::Mul),
        Node::Select(condition, ..) => !graph.deps(condition).is_pair(),
        _ => true,
    })
}

enum Verdict {
    Smooth,
    Rough,
    WrongLimit,
}

/// A weighted sum of diagonal entries, in the first term of the group sums, with its derivatives along a line.
///
/// After the kernel's own, the `Param` leaves are the direction of the line, the weights, and the two steps.
struct Line<'a> {
    /// The entries as they were written, and after smoothing.
    written: Function,
    entries: Function,
    /// The sum after smoothing, and its derivatives by the left and by the right point in turn.
    derivatives: Function,
    /// The left point that the first term of a single group sum moves the right one to, if it can be read off.
    partner: Option<Function>,
    elements: [&'a Elements; 2],
    values: &'a [f64],
}

impl<'a> Line<'a> {
    fn new(
        graph: &mut Graph,
        diagonal: &[Id],
        elements: [&'a Elements; 2],
        order: usize,
        values: &'a [f64],
        dim: usize,
    ) -> Self {
        let smooth = graph.smooth(diagonal, Smoothing::Derivatives, values);
        let leaves: Vec<Id> = (0..dim + smooth.len() + 2).map(|k| graph.leaf(Leaf::Param(values.len() + k))).collect();
        let (direction, rest) = leaves.split_at(dim);
        let (weights, steps) = rest.split_at(smooth.len());
        let mut sum = vec![graph.dot(weights, &smooth)];
        for (side, &step) in [Side::Left, Side::Right].into_iter().zip(steps) {
            let (x, shift) = (graph.point(side, dim), graph.each(Binary::Mul, direction, step));
            let moved = graph.zip(Binary::Add, &x, &shift);
            sum = graph.move_point(&sum, side, &moved);
        }
        for k in 0..2 * order {
            let next = graph.derivative(&sum[k..], steps[k % 2]);
            sum.extend(next);
        }
        let partner = if elements[0] == elements[1] { None } else { partner(graph, diagonal, dim) };
        let [written, entries, derivatives] = [diagonal, &smooth, &sum].map(|roots| graph.extract(roots));
        Self { written, entries, derivatives, partner, elements, values }
    }

    /// The outputs of `function`, where `extra` has the values of the added parameters. The steps are zero.
    fn evaluate(&self, function: &Function, x: &[f64], y: &[f64], extra: &[f64]) -> Vec<f64> {
        function.evaluate(|leaf| match leaf {
            Leaf::Param(k) if k < self.values.len() => self.values[k],
            Leaf::Param(k) => extra.get(k - self.values.len()).copied().unwrap_or(0.0),
            Leaf::Input(Side::Left, k) => x[k],
            Leaf::Input(Side::Right, k) => y[k],
            Leaf::Element(side, slot) => self.elements[usize::from(side == Side::Right)].value(0, slot),
            Leaf::Weight(_) => f64::NAN,
        })
    }

    fn verdict(&self, point: &[f64]) -> Verdict {
        // A kernel that bends within the rounding of a point jumps there, or has a tiny lengthscale.
        // Nearer to the origin there are more digits to tell the two apart.
        for shrink in [1.0, 1e-10, 1e-20] {
            if let Some(verdict) = self.verdict_at(&point.iter().map(|x| x * shrink).collect::<Vec<_>>()) {
                return verdict;
            }
        }
        Verdict::Rough
    }

    /// The verdict, or `None` if the kernel bends within the rounding of the point.
    fn verdict_at(&self, y: &[f64]) -> Option<Verdict> {
        let x = self.partner.as_ref().map_or_else(|| y.to_vec(), |partner| self.evaluate(partner, y, y, &[]));
        let entries = self.evaluate(&self.entries, &x, y, &[]);
        let floor = 1e-18 * max_abs(&entries) + f64::MIN_POSITIVE;
        // A formula that is 0 / 0 at distance zero has no value to weigh it by.
        let weights: Vec<f64> =
            entries.iter().map(|k| if k.is_nan() { 1.0 } else { (k.abs() + floor).recip() }).collect();
        let along =
            |direction: &[f64], h: f64| -> Vec<f64> { x.iter().zip(direction).map(|(x, v)| x + h * v).collect() };
        let value =
            |direction: &[f64], h: f64| dot(&weights, &self.evaluate(&self.entries, &along(direction, h), y, &[]));
        let bend = |direction: &[f64]| Bend::of(|h| value(direction, h), resolution(&x, direction));

        let mut random = Random::new(1);
        let mut direction: Vec<f64> = x.iter().map(|_| 0.5 + random.uniform()).collect();
        if (2..=FEW_AXES).contains(&x.len()) {
            let axis = |k: usize| -> Vec<f64> { (0..x.len()).map(|j| f64::from(j == k)).collect() };
            if let Some(bends) = (0..x.len()).map(|k| bend(&axis(k))).collect::<Option<Vec<_>>>() {
                direction.iter_mut().zip(bends).for_each(|(v, bend)| *v *= bend.length);
            }
        }
        let Some(bend) = bend(&direction) else { return Some(Verdict::Smooth) };
        let least = resolution(&x, &direction);
        if bend.length < 1e3 * least {
            return None;
        }
        let extra = [&direction[..], &weights].concat();
        let at = |h: f64| self.evaluate(&self.derivatives, &along(&direction, h), y, &extra);
        // Smoothing must not have taken a jump at distance zero, such as a nugget, for a guard.
        let (written, smooth) = (dot(&weights, &self.evaluate(&self.written, &x, y, &[])), dot(&weights, &entries));
        if (written - smooth).abs() > 1e-5 * written.abs().max(bend.height) {
            return Some(Verdict::Rough);
        }
        Some(compare(at, &bend, least))
    }
}

/// The point that the right one is compared with, if a distance is taken to the left one's plain coordinates.
fn partner(graph: &mut Graph, roots: &[Id], dim: usize) -> Option<Function> {
    let x = graph.point(Side::Left, dim);
    graph.pair_nodes(roots).into_iter().find_map(|id| {
        let Node::SqDist(pairs) = graph.node(id) else { return None };
        let (left, right): (Vec<Id>, Vec<Id>) = pairs.iter().copied().unzip();
        (left == x).then(|| graph.extract(&right))
    })
}

/// The least step along `direction` that moves every coordinate of `x` by more than its rounding.
fn resolution(x: &[f64], direction: &[f64]) -> f64 {
    let steps = x.iter().zip(direction).filter(|&(_, &v)| v != 0.0).map(|(x, v)| 2.0 * f64::EPSILON * (x / v).abs());
    steps.fold(1e-60, f64::max)
}

/// The step at which the second difference of a function reaches a hundredth of its size, and that difference.
struct Bend {
    length: f64,
    height: f64,
}

impl Bend {
    /// It is `None` if the function is a straight line, or has no value.
    fn of(f: impl Fn(f64) -> f64, least: f64) -> Option<Self> {
        let centre = Some(f(0.0)).filter(|value| !value.is_nan()).unwrap_or_else(|| f(1e8 * least));
        let mut bends = Vec::new();
        for length in std::iter::successors(Some(least), |length| Some(2.0 * length)).take(110) {
            let (ahead, behind) = (f(length), f(-length));
            let height = (ahead + behind - 2.0 * centre).abs();
            if height > 1e-11 * (ahead.abs() + behind.abs()) && height.is_finite() {
                bends.push(Self { length, height });
                if height > 1e-2 * centre.abs() {
                    return bends.pop();
                }
            }
        }
        let highest = bends.iter().map(|bend| bend.height).fold(0.0, f64::max);
        bends.into_iter().find(|bend| bend.height > 1e-2 * highest)
    }
}

/// Compares the derivatives that `at` gives at distance zero with those at small offsets on both sides.
fn compare(at: impl Fn(f64) -> Vec<f64>, bend: &Bend, least: f64) -> Verdict {
    let centre = at(0.0);
    let top = centre.len() - 1;
    let size = |j: usize| {
        let own = if j.is_multiple_of(2) { centre[j].abs() } else { (centre[j - 1] * centre[j + 1]).abs().sqrt() };
        own.max(centre[j].abs()).max(bend.height / bend.length.powi(j as i32))
    };
    let differs = |j: usize, share: f64, nearby: f64| {
        let step = (share * bend.length).max(least) / bend.length;
        let tolerance = (1e-6 + 3.0 * step.sqrt()) * size(j);
        let excess = nearby - centre[j];
        if share <= NEAREST {
            excess.is_nan() || excess.abs() > tolerance
        } else {
            j > 0 && j.is_multiple_of(2) && excess > tolerance
        }
    };
    let beside = |share: f64| [1.0, -1.0].map(|sign| at(sign * (share * bend.length).max(least)));
    // A derivative without variance has no covariance either, unless a wide clamp hides that variance.
    let is_correlated = |share: f64| beside(share).iter().any(|side| side[2].abs() > 0.1 * size(2));
    if centre[2].abs() < 1e-12 * size(2) && [0.3, 1.0, 3.0].into_iter().any(is_correlated) && !is_correlated(1e-3) {
        return Verdict::WrongLimit;
    }
    let nearby = OFFSETS.map(beside);
    let is_wrong = |&j: &usize| {
        OFFSETS.iter().zip(&nearby).any(|(&share, sides)| sides.iter().any(|side| differs(j, share, side[j])))
    };
    let Some(j) = (0..=top).find(is_wrong) else { return Verdict::Smooth };
    // There is a limit if the pairs that rounding cannot have spoilt agree with each other.
    let ([ahead, behind], [nearer, nearer_behind]) = (&nearby[1], beside(1e-4));
    // A derivative whose two sides do not approach each other has a jump, whatever was found at distance zero.
    let jumps = |k: usize| {
        let least = 0.5 * (ahead[k] - behind[k]).abs().max(0.1 * bend.height / bend.length.powi(k as i32));
        (nearer[k] - nearer_behind[k]).abs() > least
    };
    let agree = |other: f64| (ahead[j] - other).abs() < 0.05 * size(j).max(ahead[j].abs());
    if j > 0 && !(0..top).any(jumps) && agree(behind[j]) && agree(nearer[j]) && !agree(centre[j]) {
        Verdict::WrongLimit
    } else {
        Verdict::Rough
    }
}

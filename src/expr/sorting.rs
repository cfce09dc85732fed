//! Sorting and the eigendecomposition without branches, so that both can be traced.

use super::{Algebra, Array, Binary, Unary};

/// The rows in rising order of their first `keys` entries, of which an earlier one decides first.
/// It is Batcher's merge exchange (Knuth, The Art of Computer Programming, volume 3, algorithm 5.2.2 M).
pub fn sorted_rows<A: Algebra>(on: &mut A, array: &Array<A::Value>, keys: usize) -> Array<A::Value> {
    let mut rows: Vec<Vec<A::Value>> = (0..array.rows()).map(|i| array.row(i).to_vec()).collect();
    let half = rows.len().next_power_of_two() / 2;
    for bit in std::iter::successors(Some(half), |bit| Some(bit / 2)).take_while(|&bit| bit > 0) {
        let (mut span, mut wanted, mut gap) = (half, 0, bit);
        while gap > 0 {
            for i in (0..rows.len() - gap).filter(|i| i & bit == wanted) {
                let swap = precedes(on, &rows[i + gap][..keys], &rows[i][..keys]);
                let (above, below) = rows.split_at_mut(i + gap);
                for (upper, lower) in above[i].iter_mut().zip(&mut below[0]) {
                    (*upper, *lower) = (on.select(swap, *lower, *upper), on.select(swap, *upper, *lower));
                }
            }
            (gap, span, wanted) = (span - bit, span / 2, bit);
        }
    }
    Array { shape: array.shape, values: rows.concat() }
}

fn precedes<A: Algebra>(on: &mut A, a: &[A::Value], b: &[A::Value]) -> A::Value {
    let is_less = on.binary(Binary::Less, a[0], b[0]);
    if a.len() == 1 {
        return is_less;
    }
    let (is_no_greater, by_the_rest) = (on.binary(Binary::LessOrEqual, a[0], b[0]), precedes(on, &a[1..], &b[1..]));
    on.select(by_the_rest, is_no_greater, is_less)
}

/// The eigenvalues of a small matrix's symmetric part in rising order, and its eigenvectors as rows, by Jacobi's rotations.
pub fn eigen_rows<A: Algebra>(on: &mut A, matrix: &Array<A::Value>) -> (Vec<A::Value>, Array<A::Value>) {
    let n = matrix.rows();
    let sums = on.zip(Binary::Add, &matrix.values, &matrix.transpose().values);
    let (mut a, mut vectors) =
        (sums.into_iter().map(|sum| on.scale(sum, 0.5)).collect::<Vec<_>>(), on.identity(n).values);
    // The sweeps converge quadratically, and one rotation settles two rows.
    let sweeps = if n == 2 { 1 } else { 4 + n / 2 + n % 2 };
    for (p, q) in (0..sweeps).flat_map(|_| (0..n).flat_map(|p| (p + 1..n).map(move |q| (p, q)))) {
        let gap = on.sub(a[q * n + q], a[p * n + p]);
        let tangent = jacobi_tangent(on, gap, a[p * n + q]);
        let one = on.constant(1.0);
        let secant = on.norm(&[one, tangent]);
        let (cos, sin) = (on.div(one, secant), on.div(tangent, secant));
        let (shift, minus_sin) = (on.mul(tangent, a[p * n + q]), on.scale(sin, -1.0));
        let diagonal = (on.sub(a[p * n + p], shift), on.add(a[q * n + q], shift));
        for rows in [&mut a, &mut vectors] {
            for k in 0..n {
                let pair = [rows[p * n + k], rows[q * n + k]];
                (rows[p * n + k], rows[q * n + k]) = (on.dot(&pair, &[cos, minus_sin]), on.dot(&pair, &[sin, cos]));
            }
        }
        (a[p * n + p], a[q * n + q]) = diagonal;
        (a[p * n + q], a[q * n + p]) = (on.constant(0.0), on.constant(0.0));
        for k in 0..n {
            (a[k * n + p], a[k * n + q]) = (a[p * n + k], a[q * n + k]);
        }
    }
    let both = Array::from_fn(n, n + 1, |i, j| if j == 0 { a[i * n + i] } else { vectors[i * n + j - 1] });
    let both = sorted_rows(on, &both, 1);
    ((0..n).map(|i| both.at(i, 0)).collect(), Array::from_fn(n, n, |i, j| both.at(i, j + 1)))
}

/// The tangent of the smaller rotation that removes an entry beside two diagonal ones, which differ by `gap`.
fn jacobi_tangent<A: Algebra>(on: &mut A, gap: A::Value, entry: A::Value) -> A::Value {
    let twice = on.scale(entry, 2.0);
    let (root, is_negative) = (on.norm(&[gap, twice]), on.with(Binary::Less, gap, 0.0));
    let (below, above) = (on.sub(gap, root), on.add(gap, root));
    let denominator = on.select(is_negative, below, above);
    let reciprocal = on.unary(Unary::Reciprocal, denominator);
    on.mul(twice, reciprocal)
}

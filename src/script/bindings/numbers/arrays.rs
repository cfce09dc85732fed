//! Vectors and matrices.

use rhai::{Dynamic, FnPtr};

use super::elementwise::broadcast;
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Array, Binary, Shape, Unary};
use crate::linalg;
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::script::binding::{Call, bindings};
use crate::script::values::{FromScript, Operand, Positive, compute, places, require_entries};

fn filled(rows: usize, cols: Option<usize>, entry: impl FnMut(usize) -> f64) -> Result<Operand> {
    memory::require(rows as f64 * cols.unwrap_or(1) as f64, "the array", "make a smaller one")?;
    let shape = cols.map_or(Shape::Vector(rows), |cols| Shape::Matrix(rows, cols));
    Ok(Array { shape, values: (0..rows * cols.unwrap_or(1)).map(entry).collect() }.into())
}

fn identity(n: usize) -> Result<Operand> {
    filled(n, Some(n), |k| f64::from(k / n == k % n))
}

fn grid(axes: &[Vec<f64>]) -> Result<Operand> {
    let nodes = axes.iter().fold(1usize, |nodes, axis| nodes.saturating_mul(axis.len()));
    let stride = |axis: usize| axes[..axis].iter().map(Vec::len).product::<usize>();
    filled(nodes, Some(axes.len()), |k| {
        let (node, axis) = (k / axes.len(), k % axes.len());
        axes[axis][node / stride(axis) % axes[axis].len()]
    })
}

/// The results of a closure on each entry or row: a vector or a matrix if they make one, and otherwise an array.
fn mapped(c: &Call, array: &Operand, closure: &FnPtr) -> Result<Dynamic> {
    require_entries(8 * array.entries())?;
    let of_item = |k: usize| {
        // Like Rhai's own `map`, it gives the index to a closure that takes a second argument.
        let mut item = array.item(k)?.into_dynamic();
        let result =
            closure.call_raw_with_extra_args("map", c.context, Some(&mut item), [], [Dynamic::from(k as i64)], Some(0));
        result.map_err(|error| c.host.lower(&error, c.context.call_source().unwrap_or_default()))
    };
    let results = Dynamic::from_array((0..array.size().0).map(of_item).collect::<Result<_>>()?);
    Ok(Operand::new(&results).map_or(results, Operand::into_dynamic))
}

fn diagonal(a: &Operand) -> Result<Operand> {
    let (rows, cols) = a.size();
    ensure!(rows == cols, "expected a square matrix, and found {}", a.shape());
    a.gather(Shape::Vector(rows), (0..rows).map(|i| i * (cols + 1)))
}

/// The number of rows, or of items in one of Rhai's own arrays, which need not be numbers.
fn length(array: &Dynamic) -> Result<usize> {
    array.as_array_ref().map_or_else(|_| Ok(Operand::new(array)?.size().0), |items| Ok(items.len()))
}

fn reshaped(a: &Operand, shape: Shape) -> Result<Operand> {
    a.gather(shape, 0..a.entries())
}

fn transposed(a: &Operand) -> Result<Operand> {
    require_entries(a.entries())?;
    Ok(compute!(std::slice::from_ref(a), |_, a| a[0].transpose()))
}

/// The product of matrices. A vector is a row on the left and a column on the right.
pub fn product([a, b]: &[Operand; 2]) -> Result<Operand> {
    let left = if let Shape::Vector(_) = a.shape() { transposed(a)? } else { a.clone() };
    let ((rows, inner), (other, cols)) = (left.size(), b.size());
    ensure!(inner == other, "{} and {} have no product; times(a, b) multiplies entry by entry", a.shape(), b.shape());
    let copies = (a.entries() + b.entries()) as f64;
    memory::require(copies + 2.0 * rows as f64 * cols as f64, "the product", "multiply in another order")?;
    let product = match (&left, b) {
        (Operand::Numbers(a), Operand::Numbers(b)) => {
            Operand::from(&linalg::mul(a.to_matrix().view(), b.to_matrix().view())?)
        }
        _ => compute!(&[left.clone(), b.clone()], |on, a| on.matmul(&a[0], &a[1])),
    };
    if matches!((a.shape(), b.shape()), (Shape::Matrix(..), Shape::Matrix(..))) {
        Ok(product)
    } else {
        reshaped(&product, Shape::Vector(rows * cols))
    }
}

fn alike(a: Operand, b: Operand) -> Result<[Operand; 2]> {
    ensure!(a.size() == b.size(), "{} and {} differ in size", a.shape(), b.shape());
    Ok([a, b])
}

fn sqdist(a: Operand, b: Operand) -> Result<Operand> {
    Ok(compute!(&alike(a, b)?, |on, a| Array::scalar(on.sqdist(&a[0].values, &a[1].values))))
}

fn require_square(a: &Operand) -> Result<()> {
    ensure!(a.size().0 == a.size().1, "expected a square matrix, and found {}", a.shape());
    ensure!(
        a.known().is_ok() || a.size().0 <= 40,
        "a traced matrix may have 40 rows here, and this has {}",
        a.size().0
    );
    Ok(())
}

fn solve(a: Operand, b: Operand) -> Result<Operand> {
    require_square(&a)?;
    ensure!(a.size().0 == b.size().0, "a is {} and b is {}; they need the same rows", a.shape(), b.shape());
    require_entries(2 * a.entries() + 4 * b.entries())?;
    let solution = match (&a, &b) {
        (Operand::Numbers(a), Operand::Numbers(b)) => {
            Operand::from(&linalg::solve(a.to_matrix().view(), b.to_matrix().view())?)
        }
        _ => compute!(&[a.clone(), b.clone()], |on, a| on.eliminate(&a[0], &a[1]).0),
    };
    reshaped(&solution, b.shape())
}

/// The parts one below the other. Vectors and numbers join into a vector.
fn stacked(parts: &[Operand]) -> Result<Operand> {
    let Some(first) = parts.first() else { bail!("there is nothing to join") };
    if let Some(other) = parts.iter().find(|part| part.size().1 != first.size().1) {
        bail!("{} and {} do not fit together", first.shape(), other.shape());
    }
    let (rows, cols) = (parts.iter().map(|part| part.size().0).sum(), first.size().1);
    let shape = if parts.iter().any(|part| matches!(part.shape(), Shape::Matrix(..))) {
        Shape::Matrix(rows, cols)
    } else {
        Shape::Vector(rows)
    };
    Operand::concatenated(parts, shape)
}

bindings! {
    /// A vector from an array of numbers, or a matrix from an array of rows. `vector` also lists a
    /// matrix's entries, row by row.
    ///
    /// `+`, `-`, `/`, `%` and `**` work entry by entry. A number applies to every entry, and a vector to every
    /// row of a matrix. A vector that is not as long as a row gives one number to each row, and so does a matrix of one column.
    /// `*` is the matrix product where a matrix takes part, and entry by entry for two vectors.
    /// `m[i]` is a row, and a range or an array of indices picks several, to read or to assign to. All of this works on traced values too.
    /// > let m = matrix([[2, 0], [1, 3]]);
    /// > print(m * vector([1, 1]) + 1);
    "vector(values)" => |_, values: Operand| reshaped(&values, Shape::Vector(values.entries()))?;
    "matrix(rows)" => |_, rows: Operand| reshaped(&rows, Shape::Matrix(rows.size().0, rows.size().1))?;

    /// A vector of zeros or ones, or with `cols` a matrix of them; and the identity matrix.
    /// > let m = zeros(2, 3);
    /// > m[0][2] = 5;
    /// > print(eye(2) * m);
    "zeros(rows, cols?)" => |_, rows: usize, cols: Option<usize>| filled(rows, cols, |_| 0.0)?;
    "ones(rows, cols?)" => |_, rows: usize, cols: Option<usize>| filled(rows, cols, |_| 1.0)?;
    "eye(n)" => |_, n: usize| identity(n)?;

    /// `count` evenly spaced numbers from `low` to `high`; and all combinations of some lists as the rows of a matrix, in which
    /// the first runs fastest. The lists may also come as one array.
    /// > print(grid(linspace(0, 1, 3), [10, 20]));
    "linspace(low, high, count)" => |_, low: f64, high: f64, count: usize| {
        filled(count, None, |k| if k > 0 && k + 1 == count { high } else { low + (high - low) * k as f64 / (count.max(2) - 1) as f64 })?
    };
    "grid(xs, ys?, ...)" => |c| grid(&match &c.args[..] {
        [lists] if Vec::<f64>::from_script(lists).is_err() => Vec::from_script(lists)?,
        lists => Vec::from_script(&Dynamic::from_array(lists.to_vec()))?,
    })?;

    /// Random numbers, as a vector or with `cols` as a matrix; and the indices below `n` in random order.
    /// > print(uniform(3, 2, #{ low: -1, high: 1, seed: 1 }));
    "uniform(rows, cols?, #{ low: 0, high: 1, seed })" => |c, rows: usize, cols: Option<usize>| {
        let (low, high, mut random) = (c.option::<f64>("low")?, c.option::<f64>("high")?, Random::new(c.seed()?));
        ensure!(low <= high, "`low` is {low}, which is above `high`, {high}");
        filled(rows, cols, |_| low + (high - low) * random.uniform())?
    };
    "normal(rows, cols?, #{ mean: 0, sd: 1, seed })" => |c, rows: usize, cols: Option<usize>| {
        let (mean, sd, mut random) = (c.option::<f64>("mean")?, c.option::<f64>("sd")?, Random::new(c.seed()?));
        ensure!(sd >= 0.0, "`sd` cannot be negative, and is {sd}");
        filled(rows, cols, |_| mean + sd * random.normal())?
    };
    "permutation(n, #{ seed })" => |c, n: usize| {
        memory::require(4.0 * n as f64, "the permutation", "make a shorter one")?;
        c.array(Random::new(c.seed()?).choose(n, n))
    };

    /// The size of a vector or a matrix. A vector is one column, and `len` is the number of rows.
    /// > print([x.rows, x.cols, x[0].len]);
    "array.rows" => |_, array: Operand| array.size().0;
    "array.cols" => |_, array: Operand| array.size().1;
    "array.len" => |_, array: Dynamic| length(&array)?;
    "array.len()" => |_, array: Dynamic| length(&array)?;
    "is_scalar(value)" => |_, value: Dynamic| Operand::new(&value).is_ok_and(|value| value.shape() == Shape::Scalar);

    /// The closure on each entry of a vector, or on each row of a matrix. Numbers come back as a vector, and rows as a matrix.
    /// > print(x.map(|point| atan2(point[1], point[0])));
    "numbers.map(closure)" => |c, numbers: Operand, closure: FnPtr| mapped(c, &numbers, &closure)?;

    /// The same entries in another arrangement: one column, or those of a range or of some indices; the transpose; another shape (filled row by
    /// row); or Rhai's own arrays, which have `filter` and `push`.
    /// > let atoms = reshape(molecules.train.x[0], 9, 3);
    /// > print(atoms.col(2).to_array().filter(|z| z > 0));
    /// > print(atoms.col(0..2));
    "array.col(j)" => |_, array: Operand, j: Dynamic| {
        let (rows, cols) = array.size();
        ensure!(Operand::number(&j).is_none_or(|j| j < cols as f64), "the column {j} is out of range for {}", array.shape());
        let chosen = places(&j, cols)?;
        let shape = if Operand::number(&j).is_some() { Shape::Vector(rows) } else { Shape::Matrix(rows, chosen.len()) };
        array.gather(shape, (0..rows).flat_map(|i| chosen.iter().map(move |j| i * cols + j)))?
    };
    "transpose(a)" => |_, a: Operand| transposed(&a)?;
    "reshape(a, rows, cols)" => |_, a: Operand, rows: usize, cols: usize| {
        ensure!(rows * cols == a.entries(), "{} does not fill {rows} x {cols} places", a.shape());
        reshaped(&a, Shape::Matrix(rows, cols))?
    };
    "to_array(a)" => |c, a: Operand| {
        memory::require((8 * a.entries() + 24 * a.size().0) as f64, "the array", "keep the matrix")?;
        let listed = |a: &Operand| (0..a.size().0).map(|k| a.item(k)).collect::<Result<Vec<_>>>();
        let item = |item: Operand| Ok(if item.shape() == Shape::Scalar { item.into_dynamic() } else { c.array(listed(&item)?) });
        c.array(listed(&a)?.into_iter().map(item).collect::<Result<Vec<_>>>()?)
    };

    /// Matrices one below the other (vectors end to end), or matrices and vectors side by side.
    /// > print(columns([x, stack([zeros(30), ones(30)])]));
    "stack(parts)" => |_, parts: Vec<Operand>| stacked(&parts)?;
    "columns(parts)" => |_, parts: Vec<Operand>| transposed(&stacked(&parts.iter().map(transposed).collect::<Result<Vec<_>>>()?)?)?;

    /// The Euclidean norm, the inner product, the squared distance and the distance, over all entries.
    /// In a kernel, `sqdist`, `dist` and `dot` are the fast and accurate way to combine two points.
    /// `row_norms` gives the norm of each row.
    /// > print([norm([3, 4]), dot([1, 2], [3, 4]), sqdist([0, 0], [3, 4])]);
    "norm(a)" => |_, a: Operand| compute!(&[a], |on, a| Array::scalar(on.norm(&a[0].values)));
    "dot(a, b)" => |_, a: Operand, b: Operand| compute!(&alike(a, b)?, |on, a| Array::scalar(on.dot(&a[0].values, &a[1].values)));
    "sqdist(a, b)" => |_, a: Operand, b: Operand| sqdist(a, b)?;
    "dist(a, b)" => |_, a: Operand, b: Operand| compute!(&[sqdist(a, b)?], |on, a| a[0].map(|square| on.unary(Unary::Sqrt, square)));
    "row_norms(a)" => |_, a: Operand| {
        require_entries(a.size().0)?;
        compute!(&[a], |on, a| Array::vector((0..a[0].rows()).map(|i| on.norm(a[0].row(i))).collect()))
    };

    /// The cross product, the matrix a bᵀ of two vectors, the solution of a x = b, and the determinant.
    /// > print(solve([[2, 0], [1, 3]], [2, 7]));
    /// > print(cross([1, 0, 0], [0, 1, 0]));
    "cross(a, b)" => |_, a: Operand, b: Operand| {
        ensure!(a.size() == (3, 1), "it needs vectors of 3, and found {}", a.shape());
        compute!(&alike(a, b)?, |on, a| Array::vector(on.cross(&a[0].values, &a[1].values)))
    };
    "outer(a, b)" => |_, a: Operand, b: Operand| product(&[reshaped(&a, Shape::Matrix(a.entries(), 1))?, reshaped(&b, Shape::Matrix(1, b.entries()))?])?;
    "solve(a, b)" => |_, a: Operand, b: Operand| solve(a, b)?;
    "det(a)" => |_, a: Operand| {
        require_square(&a)?;
        ensure!(a.size().0 <= 500, "it takes at most 500 rows, and this has {}", a.size().0);
        compute!(&[a], |on, a| Array::scalar(on.determinant(&a[0])))
    };

    /// The inverse; the diagonal matrix of a vector, or the diagonal of a matrix; and the sum of that diagonal.
    /// > print(trace(inv(diag([2, 4]))));
    "inv(a)" => |_, a: Operand| {
        require_square(&a)?;
        solve(a.clone(), identity(a.size().0)?)?
    };
    "diag(a)" => |_, a: Operand| match a.shape() {
        Shape::Vector(n) => broadcast(Binary::Mul, &[identity(n)?, a])?,
        _ => diagonal(&a)?,
    };
    "trace(a)" => |_, a: Operand| compute!(&[diagonal(&a)?], |on, a| Array::scalar(on.sum(&a[0].values)));

    /// Numbers from `low` to `high` that are evenly spaced on a log axis.
    /// > print(logspace(1, 100, 3));
    "logspace(low, high, count)" => |_, low: Positive, high: Positive, count: usize| {
        filled(count, None, |k| low.0 * (high.0 / low.0).powf(k as f64 / (count.max(2) - 1) as f64))?
    };
}

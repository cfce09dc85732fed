//! Factorisations, functions of matrices, and the Fourier transform.

use std::sync::Arc;

use rhai::{Dynamic, Map};

use crate::error::{Result, ensure, invalid};
use crate::expr::sorting::eigen_rows;
use crate::expr::{Algebra, Array, Shape};
use crate::linalg::{self, Cholesky, Matrix};
use crate::runtime::lock;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::values::{FromScript, Operand, Symbols, compute, require_entries};

/// Differences between a matrix and its transpose below this share of its largest entry are rounding error.
const ASYMMETRY: f64 = 1e-8;

fn require_square((rows, cols): (usize, usize)) -> Result<()> {
    ensure!(rows == cols && rows > 0, "expected a square matrix, and found {rows} x {cols}");
    require_entries(6 * rows * cols)
}

fn symmetric(a: &Matrix) -> Result<Matrix> {
    require_square(a.shape())?;
    let symmetric = a.symmetrised();
    ensure!(
        a.minus(&symmetric).max_abs() <= ASYMMETRY * a.max_abs(),
        "the matrix is not symmetric; (a + transpose(a)) / 2 is its symmetric part"
    );
    Ok(symmetric)
}

fn eigh(c: &Call, a: &Dynamic) -> Result<Map> {
    let Ok(Operand::Symbols(Symbols { graph, array })) = Operand::new(a) else {
        let (values, vectors) = linalg::eigen(symmetric(&Matrix::from_script(a)?)?.view())?;
        return Ok(c.map([("values", values.to_script(c)), ("vectors", vectors.to_script(c))]));
    };
    require_square((array.rows(), array.cols()))?;
    ensure!(array.rows() <= 8, "a traced matrix may have 8 rows here, and this has {}", array.rows());
    let (values, rows) = eigen_rows(&mut *lock(&graph), &array);
    let traced = |array| Operand::Symbols(Symbols { graph: graph.clone(), array: Arc::new(array) });
    Ok(c.map([("values", traced(Array::vector(values))), ("vectors", traced(rows.transpose()))]))
}

fn cholesky(a: &Matrix) -> Result<Matrix> {
    let factor = Cholesky::attempt(symmetric(a)?)?;
    factor
        .ok_or_else(|| invalid!("the matrix is not positive definite; a small multiple of eye(n) may make it so"))?
        .triangle()?
        .into_matrix()
}

fn fourier(c: &Call, re: &Dynamic, im: Option<Matrix>, is_inverse: bool) -> Result<Map> {
    let shape = Operand::new(re)?.shape();
    let mut re = Matrix::from_script(re)?;
    ensure!(shape != Shape::Scalar && !re.data().is_empty(), "it needs a vector or a matrix with some entries");
    require_entries(3 * re.data().len())?;
    let mut im = im.unwrap_or_else(|| Matrix::zeros(re.rows(), re.cols()));
    ensure!(re.shape() == im.shape(), "`re` is {shape}, and `im` is {} x {}", im.rows(), im.cols());
    linalg::fourier_transform(&mut re, &mut im, is_inverse)?;
    let shaped = |part: Matrix| Operand::from(Array { shape, values: part.to_row_major() });
    Ok(c.map([("re", shaped(re)), ("im", shaped(im))]))
}

bindings! {
    /// The eigenvalues of a symmetric matrix in rising order, as `values`, and its orthonormal eigenvectors as the
    /// columns of `vectors`. It can be traced for up to 8 rows, and then takes the matrix's symmetric part.
    /// > let found = eigh([[2, 1], [1, 2]]);
    /// > print([found.values, found.vectors.col(0)]);
    "eigh(a)" => |c, a: Dynamic| eigh(c, &a)?;

    /// The lower triangular L with a = L Lᵀ; the logarithm of a determinant that is positive; and the singular `values` in falling order,
    /// with `u` and `v` such that a = u diag(values) vᵀ.
    /// > let a = [[4, 2], [2, 3]];
    /// > print([cholesky(a)[1], logdet(a), svd(a).values]);
    "cholesky(a)" => |_, a: Matrix| cholesky(&a)?;
    "logdet(a)" => |_, a: Matrix| {
        require_square(a.shape())?;
        linalg::log_determinant(&a).ok_or_else(|| invalid!("the determinant is negative, so it has no logarithm"))?
    };
    "svd(a)" => |c, a: Matrix| {
        ensure!(!a.data().is_empty(), "there are no entries");
        require_entries(8 * a.data().len())?;
        let (u, values, v) = linalg::svd(a.view())?;
        c.map([("u", u.to_script(c)), ("values", values.to_script(c)), ("v", v.to_script(c))])
    };

    /// The Kronecker product, and the exponential of a matrix.
    /// > print(kron(eye(2), [[1, 2]]));
    /// > print(expm([[0, -PI / 2], [PI / 2, 0]]));
    "kron(a, b)" => |_, a: Operand, b: Operand| {
        require_entries(a.entries().saturating_mul(b.entries()))?;
        let is_matrix = [&a, &b].iter().any(|factor| matches!(factor.shape(), Shape::Matrix(..)));
        let product = compute!(&[a, b], |on, a| on.kronecker(&a[0], &a[1]));
        if is_matrix { product } else { product.gather(Shape::Vector(product.entries()), 0..product.entries())? }
    };
    "expm(a)" => |_, a: Matrix| {
        require_square(a.shape())?;
        ensure!(a.rows() <= 1000, "it takes at most 1000 rows, and this has {}", a.rows());
        linalg::exponential(&a)
    };

    /// The discrete Fourier transform of a vector, or of each column of a matrix, and its inverse. A complex series is
    /// its real and its imaginary part, and the result is a map of `re` and `im`. Entry k of the transform is
    /// Σ x[j] exp(−2πi j k / n), as in NumPy. Any length n will do.
    /// > let wave = fft(cos(2 * PI * linspace(0, 7, 8) / 4));
    /// > print(round(wave.re, 12));
    /// > print(round(ifft(wave.re, wave.im).re, 12));
    "fft(re, im?)" => |c, re: Dynamic, im: Option<Matrix>| fourier(c, &re, im, false)?;
    "ifft(re, im?)" => |c, re: Dynamic, im: Option<Matrix>| fourier(c, &re, im, true)?;
}

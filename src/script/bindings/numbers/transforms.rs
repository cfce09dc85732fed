//! The eigendecomposition and the Fourier transform.

use rhai::{Dynamic, Map};

use crate::error::{Result, ensure};
use crate::expr::{Array, Shape};
use crate::linalg::{self, Matrix};
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::values::{FromScript, Operand, require_entries};

/// Differences between a matrix and its transpose below this share of its largest entry are rounding error.
const ASYMMETRY: f64 = 1e-8;

fn eigh(c: &Call, a: &Matrix) -> Result<Map> {
    ensure!(a.rows() == a.cols() && a.rows() > 0, "expected a square matrix, and found {} x {}", a.rows(), a.cols());
    require_entries(6 * a.data().len())?;
    let symmetric = a.symmetrised();
    ensure!(
        a.minus(&symmetric).max_abs() <= ASYMMETRY * a.max_abs(),
        "the matrix is not symmetric; (a + transpose(a)) / 2 is its symmetric part"
    );
    let (values, vectors) = linalg::eigen(symmetric.view())?;
    Ok(c.map([("values", values.to_script(c)), ("vectors", vectors.to_script(c))]))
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
    /// columns of `vectors`.
    /// > let found = eigh([[2, 1], [1, 2]]);
    /// > print([found.values, found.vectors.col(0)]);
    "eigh(a)" => |c, a: Matrix| eigh(c, &a)?;

    /// The discrete Fourier transform of a vector, or of each column of a matrix, and its inverse. A complex series is
    /// its real and its imaginary part, and the result is a map of `re` and `im`. Entry k of the transform is
    /// Σ x[j] exp(−2πi j k / n), as in NumPy. Any length n will do.
    /// > let wave = fft(cos(2 * PI * linspace(0, 7, 8) / 4));
    /// > print(round(wave.re, 12));
    /// > print(round(ifft(wave.re, wave.im).re, 12));
    "fft(re, im?)" => |c, re: Dynamic, im: Option<Matrix>| fourier(c, &re, im, false)?;
    "ifft(re, im?)" => |c, re: Dynamic, im: Option<Matrix>| fourier(c, &re, im, true)?;
}

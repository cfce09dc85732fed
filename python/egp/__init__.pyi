# python/tools/stubs.py writes this file.
from typing import Any

from ._fit import fit as fit
from ._native import Error as Error
from ._native import __version__ as __version__
from ._objects import Array as Array
from ._objects import Chains as Chains
from ._objects import Dataset as Dataset
from ._objects import Environments as Environments
from ._objects import Figure as Figure
from ._objects import Group as Group
from ._objects import Interval as Interval
from ._objects import Kernel as Kernel
from ._objects import Model as Model
from ._objects import Object as Object
from ._objects import Posterior as Posterior
from ._objects import Prediction as Prediction
from ._objects import Report as Report
from ._objects import SamplePath as SamplePath
from ._objects import Section as Section
from ._objects import Selector as Selector
from ._objects import Table as Table
from ._session import Session as Session
from ._session import Warning as Warning
from ._session import dataset as dataset
from ._session import load as load

def vector(values: object) -> Any:
    """A vector from an array of numbers, or a matrix from an array of rows."""
def matrix(rows: object) -> Any:
    """A vector from an array of numbers, or a matrix from an array of rows."""
def zeros(rows: object, cols: object = None) -> Array:
    """A vector of zeros or ones, or with `cols` a matrix of them; and the identity matrix."""
def ones(rows: object, cols: object = None) -> Array:
    """A vector of zeros or ones, or with `cols` a matrix of them; and the identity matrix."""
def eye(n: object) -> Array:
    """A vector of zeros or ones, or with `cols` a matrix of them; and the identity matrix."""
def linspace(low: object, high: object, count: object) -> Array:
    """`count` evenly spaced numbers from `low` to `high`; and all combinations of some lists as the rows of a matrix, in which the first runs fastest."""
def grid(xs: object, ys: object = None, *more: object) -> Array:
    """`count` evenly spaced numbers from `low` to `high`; and all combinations of some lists as the rows of a matrix, in which the first runs fastest."""
def uniform(rows: object, cols: object = None, *, low: object = 0, high: object = 1, seed: object = None) -> Array:
    """Random numbers, as a vector or with `cols` as a matrix; and the indices below `n` in random order."""
def normal(rows: object, cols: object = None, *, mean: object = 0, sd: object = 1, seed: object = None) -> Array:
    """Random numbers, as a vector or with `cols` as a matrix; and the indices below `n` in random order."""
def permutation(n: object, *, seed: object = None) -> Any:
    """Random numbers, as a vector or with `cols` as a matrix; and the indices below `n` in random order."""
def is_scalar(value: object) -> Any:
    """The size of a vector or a matrix."""
def transpose(a: object) -> Any:
    """The same entries in another arrangement: one column, or those of a range or of some indices; the transpose; another shape (filled row by row); or Rhai's own arrays, which have `filter` and `push`."""
def reshape(a: object, rows: object, cols: object) -> Any:
    """The same entries in another arrangement: one column, or those of a range or of some indices; the transpose; another shape (filled row by row); or Rhai's own arrays, which have `filter` and `push`."""
def to_array(a: object) -> Any:
    """The same entries in another arrangement: one column, or those of a range or of some indices; the transpose; another shape (filled row by row); or Rhai's own arrays, which have `filter` and `push`."""
def stack(parts: object) -> Any:
    """Matrices one below the other (vectors end to end), or matrices and vectors side by side."""
def columns(parts: object) -> Any:
    """Matrices one below the other (vectors end to end), or matrices and vectors side by side."""
def norm(a: object) -> Any:
    """The Euclidean norm, the inner product, the squared distance and the distance, over all entries."""
def dot(a: object, b: object) -> Any:
    """The Euclidean norm, the inner product, the squared distance and the distance, over all entries."""
def sqdist(a: object, b: object) -> Any:
    """The Euclidean norm, the inner product, the squared distance and the distance, over all entries."""
def dist(a: object, b: object) -> Any:
    """The Euclidean norm, the inner product, the squared distance and the distance, over all entries."""
def row_norms(a: object) -> Any:
    """The Euclidean norm, the inner product, the squared distance and the distance, over all entries."""
def cross(a: object, b: object) -> Any:
    """The cross product, the matrix a bᵀ of two vectors, the solution of a x = b, and the determinant."""
def outer(a: object, b: object) -> Any:
    """The cross product, the matrix a bᵀ of two vectors, the solution of a x = b, and the determinant."""
def solve(a: object, b: object) -> Any:
    """The cross product, the matrix a bᵀ of two vectors, the solution of a x = b, and the determinant."""
def det(a: object) -> Any:
    """The cross product, the matrix a bᵀ of two vectors, the solution of a x = b, and the determinant."""
def inv(a: object) -> Any:
    """The inverse; the diagonal matrix of a vector, or the diagonal of a matrix; and the sum of that diagonal."""
def diag(a: object) -> Any:
    """The inverse; the diagonal matrix of a vector, or the diagonal of a matrix; and the sum of that diagonal."""
def trace(a: object) -> Any:
    """The inverse; the diagonal matrix of a vector, or the diagonal of a matrix; and the sum of that diagonal."""
def logspace(low: object, high: object, count: object) -> Any:
    """Numbers from `low` to `high` that are evenly spaced on a log axis."""
def sum(a: object, *, axis: object = None) -> Any:
    """Summaries of all entries."""
def mean(a: object, *, axis: object = None) -> Any:
    """Summaries of all entries."""
def sd(a: object, *, axis: object = None) -> Any:
    """Summaries of all entries."""
def median(a: object, *, axis: object = None) -> Any:
    """Summaries of all entries."""
def quantile(a: object, share: object) -> Any:
    """Summaries of all entries."""
def column_means(a: object) -> Any:
    """Summaries of all entries."""
def cumsum(v: object) -> Any:
    """Summaries of all entries."""
def cov(a: object) -> Any:
    """The sample covariance and the correlation between the columns of a matrix."""
def cor(a: object) -> Any:
    """The sample covariance and the correlation between the columns of a matrix."""
def sort(v: object) -> Any:
    """A vector in rising order, the indices that give that order, and the index of the least and of the greatest entry."""
def argsort(v: object) -> Any:
    """A vector in rising order, the indices that give that order, and the index of the least and of the greatest entry."""
def argmin(v: object) -> Any:
    """A vector in rising order, the indices that give that order, and the index of the least and of the greatest entry."""
def argmax(v: object) -> Any:
    """A vector in rising order, the indices that give that order, and the index of the least and of the greatest entry."""
def which(a: object) -> Any:
    """The indices of the entries that are not zero, and those of the `count` largest, largest first."""
def largest(a: object, count: object) -> Any:
    """The indices of the entries that are not zero, and those of the `count` largest, largest first."""
def exp(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def log(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def ln(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def log10(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def log2(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def sqrt(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def abs(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def sign(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def floor(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def ceil(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def sin(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def cos(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def tan(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def asin(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def acos(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def atan(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def sinh(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def cosh(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def tanh(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def erf(a: object) -> Any:
    """The usual functions, of a number or of each entry."""
def sigmoid(a: object) -> Any:
    """1 / (1 + e⁻ᵃ), log(1 + eᵃ), the logarithm of the gamma function, and the modified Bessel function of the second kind."""
def softplus(a: object) -> Any:
    """1 / (1 + e⁻ᵃ), log(1 + eᵃ), the logarithm of the gamma function, and the modified Bessel function of the second kind."""
def lgamma(a: object) -> Any:
    """1 / (1 + e⁻ᵃ), log(1 + eᵃ), the logarithm of the gamma function, and the modified Bessel function of the second kind."""
def bessel_k(nu: object, a: object) -> Any:
    """1 / (1 + e⁻ᵃ), log(1 + eᵃ), the logarithm of the gamma function, and the modified Bessel function of the second kind."""
def matern_correlation(nu: object, square: object) -> Any:
    """1 / (1 + e⁻ᵃ), log(1 + eᵃ), the logarithm of the gamma function, and the modified Bessel function of the second kind."""
def min(a: object, b: object = None, *, axis: object = None) -> Any:
    """Functions of two arguments, entry by entry."""
def max(a: object, b: object = None, *, axis: object = None) -> Any:
    """Functions of two arguments, entry by entry."""
def pow(a: object, b: object) -> Any:
    """Functions of two arguments, entry by entry."""
def times(a: object, b: object) -> Any:
    """Functions of two arguments, entry by entry."""
def atan2(y: object, x: object) -> Any:
    """Functions of two arguments, entry by entry."""
def select(condition: object, a: object, b: object) -> Any:
    """`select` takes `a` where the condition is not zero, and `b` elsewhere."""
def lt(a: object, b: object) -> Any:
    """`select` takes `a` where the condition is not zero, and `b` elsewhere."""
def le(a: object, b: object) -> Any:
    """`select` takes `a` where the condition is not zero, and `b` elsewhere."""
def gt(a: object, b: object) -> Any:
    """`select` takes `a` where the condition is not zero, and `b` elsewhere."""
def ge(a: object, b: object) -> Any:
    """`select` takes `a` where the condition is not zero, and `b` elsewhere."""
def idiv(a: object, b: object) -> Any:
    """The quotient of two whole numbers, rounded down."""
def round(a: object, decimals: object = None) -> Any:
    """Rounded to a number of decimals, or of significant digits."""
def signif(a: object, digits: object) -> Any:
    """Rounded to a number of decimals, or of significant digits."""
def eigh(a: object) -> Any:
    """The eigenvalues of a symmetric matrix in rising order, as `values`, and its orthonormal eigenvectors as the columns of `vectors`."""
def cholesky(a: object) -> Any:
    """The lower triangular L with a = L Lᵀ; the logarithm of a determinant that is positive; and the singular `values` in falling order, with `u` and `v` such that a = u diag(values) vᵀ."""
def logdet(a: object) -> Any:
    """The lower triangular L with a = L Lᵀ; the logarithm of a determinant that is positive; and the singular `values` in falling order, with `u` and `v` such that a = u diag(values) vᵀ."""
def svd(a: object) -> Any:
    """The lower triangular L with a = L Lᵀ; the logarithm of a determinant that is positive; and the singular `values` in falling order, with `u` and `v` such that a = u diag(values) vᵀ."""
def kron(a: object, b: object) -> Any:
    """The Kronecker product, and the exponential of a matrix."""
def expm(a: object) -> Any:
    """The Kronecker product, and the exponential of a matrix."""
def fft(re: object, im: object = None) -> Any:
    """The discrete Fourier transform of a vector, or of each column of a matrix, and its inverse."""
def ifft(re: object, im: object = None) -> Any:
    """The discrete Fourier transform of a vector, or of each column of a matrix, and its inverse."""
def minimize(closure: object, start: object, *, low: object = None, high: object = None) -> Any:
    """A local minimum of a smooth closure, as a map of `x`, which has the shape of `start`, its `value`, and whether the search has `converged`."""
def atomic_masses(species: object) -> Any:
    """The standard atomic weights of some elements, in daltons."""
def bundled(name: object, *, target: object = 'dipole') -> Dataset:
    """`"nmf"`: 21,000 geometries of N-methylformamide in ångström, from molecular dynamics at 500 K with GFN2-xTB, and their dipoles in debye."""
def read_xyz(path: object, *, target: object = None, charge: object = None, weight: object = None, composition: object = None, x_column: object = None, of: object = None, missing: object = False) -> Dataset:
    """Molecules from a plain or an extended XYZ file."""
def write_xyz(path: object, data: object, prediction: object = None, *, target: object = 'target', name: object = 'prediction', per_atom: object = False, unit: object = None) -> Any:
    """Molecules from a plain or an extended XYZ file."""
def xyz_keys(path: object) -> Any:
    """What an XYZ file has besides its structures."""
def read_csv(path: object, *, x: object = None, y: object = None, noise: object = None, of: object = None, missing: object = False, delimiter: object = None, decimal: object = None, header: object = None, encoding: object = None, skip: object = 0, footer: object = None, comments: object = None, empty_rows: object = None) -> Any:
    """A data set from the columns of a file, by their names or their indices."""
def read_parquet(path: object, *, x: object = None, y: object = None, noise: object = None, of: object = None, missing: object = False) -> Any:
    """A data set from the columns of a file, by their names or their indices."""
def read_arrow(path: object, *, x: object = None, y: object = None, noise: object = None, of: object = None, missing: object = False) -> Any:
    """A data set from the columns of a file, by their names or their indices."""
def read_npz(path: object, *, x: object = None, y: object = None, species: object = None, of: object = None, missing: object = False) -> Any:
    """A data set from the arrays of a NumPy archive."""
def read_npy(path: object) -> Any:
    """A data set from the arrays of a NumPy archive."""
def write_npz(path: object, arrays: object) -> Any:
    """A data set from the arrays of a NumPy archive."""
def read_json(path: object) -> Any:
    """JSON from a file, as text, and into a file."""
def json(value: object) -> Any:
    """JSON from a file, as text, and into a file."""
def write_json(path: object, value: object) -> Any:
    """JSON from a file, as text, and into a file."""
def table(contents: object, *, first: object = None) -> Table:
    """A table from a map of columns or from an array of rows, each a map."""
def read_table(path: object, *, delimiter: object = None, decimal: object = None, header: object = None, encoding: object = None, skip: object = 0, footer: object = None, comments: object = None, empty_rows: object = None, text: object = None) -> Table:
    """A table from a Parquet or Arrow file or from delimited text, by the file's ending."""
def so2() -> Group:
    """The rotations of the plane and of space (`so`), with the mirrors (`o`), and with the translations (`se3`, and `e3` with mirrors)."""
def o2() -> Group:
    """The rotations of the plane and of space (`so`), with the mirrors (`o`), and with the translations (`se3`, and `e3` with mirrors)."""
def so3() -> Group:
    """The rotations of the plane and of space (`so`), with the mirrors (`o`), and with the translations (`se3`, and `e3` with mirrors)."""
def o3() -> Group:
    """The rotations of the plane and of space (`so`), with the mirrors (`o`), and with the translations (`se3`, and `e3` with mirrors)."""
def se3() -> Group:
    """The rotations of the plane and of space (`so`), with the mirrors (`o`), and with the translations (`se3`, and `e3` with mirrors)."""
def e3() -> Group:
    """The rotations of the plane and of space (`so`), with the mirrors (`o`), and with the translations (`se3`, and `e3` with mirrors)."""
def cyclic(n: object) -> Group:
    """Finite groups."""
def dihedral(n: object) -> Group:
    """Finite groups."""
def finite_group(matrices: object, *, affine: object = False, lattice: object = None, max_order: object = 10000) -> Group:
    """Finite groups."""
def symmetric_group(n: object, *, width: object = 1) -> Group:
    """Finite groups."""
def atom_permutations(generators: object, *, max_order: object = 10000) -> Group:
    """Finite groups."""
def lie_group(generators: object, *, affine: object = False) -> Group:
    """The connected group of all products of exp(t A), for the generators A and their brackets."""
def rotation(angle: object) -> Any:
    """A uniformly random element, and a point or each row of `x` moved by one."""
def exchangeable_atoms(data: object, *, max_order: object = 24) -> Any:
    """The group of permutations under which the molecules look the same, found from their geometries alone."""
def polar_section() -> Section:
    """A section gives each point x the element s(x) that takes it to the fundamental region."""
def sector_section(group: object) -> Section:
    """A section gives each point x the element s(x) that takes it to the fundamental region."""
def lattice_section(lattice: object) -> Section:
    """A section gives each point x the element s(x) that takes it to the fundamental region."""
def sorting_section(n: object, *, width: object = 1) -> Section:
    """A section gives each point x the element s(x) that takes it to the fundamental region."""
def eigen_section(*, scalars: object = 0) -> Section:
    """A section gives each point x the element s(x) that takes it to the fundamental region."""
def molecular_section(*, anchor: object = 0, axis: object = 1, plane: object = 2) -> Section:
    """A section gives each point x the element s(x) that takes it to the fundamental region."""
def eckart_section(reference: object) -> Section:
    """A section gives each point x the element s(x) that takes it to the fundamental region."""
def section(group: object, matrix: object) -> Section:
    """A section of your own: the closure gives the group's matrix s(x), which is homogeneous where the group translates."""
def rbf(*, lengthscale: object = None, variance: object = None) -> Kernel:
    """variance · exp(−r² / 2), where r is the norm of (x − y) / lengthscale."""
def matern12(*, lengthscale: object = None, variance: object = None) -> Kernel:
    """variance · exp(−r), with r as in `rbf`."""
def matern32(*, lengthscale: object = None, variance: object = None) -> Kernel:
    """variance · (1 + √3 r) exp(−√3 r), with r as in `rbf`."""
def matern52(*, lengthscale: object = None, variance: object = None) -> Kernel:
    """variance · (1 + √5 r + 5 r² / 3) exp(−√5 r), with r as in `rbf`."""
def matern(*, nu: object = 2.5, lengthscale: object = None, variance: object = None) -> Kernel:
    """variance · `matern_correlation`(nu, r²), with r as in `rbf`."""
def sphere_matern(*, nu: object = 1.5, lengthscale: object = 0.5, variance: object = None, degree: object = 100) -> Kernel:
    """The Matérn kernel of the unit sphere itself (Borovitskiy and others, 2020), on unit vectors, with the lengthscale in radians."""
def wendland(*, radius: object = None, variance: object = None) -> Kernel:
    """variance · (1 − r)⁴ (1 + 4 r) up to r = 1 and zero beyond, where r is the norm of (x − y) / radius."""
def rational_quadratic(*, lengthscale: object = None, variance: object = None, alpha: object = 1) -> Kernel:
    """variance · (1 + r² / (2 alpha)) ** (−alpha), with r as in `rbf`: a mixture of RBF kernels of many lengthscales."""
def periodic(*, period: object = None, lengthscale: object = 1, variance: object = None) -> Kernel:
    """variance · exp(−2 Σ sin²(π (xᵢ − yᵢ) / period) / lengthscale²), summed over the dimensions."""
def linear(*, lengthscale: object = None, variance: object = None, offset: object = None) -> Kernel:
    """variance · (offset + x · y / lengthscale²)."""
def polynomial(*, degree: object = 2, lengthscale: object = None, variance: object = None, offset: object = None) -> Kernel:
    """variance · (offset + x · y / lengthscale²) ** degree."""
def kernel(params: object, formula: object, *, name: object = 'kernel', spectrum: object = None) -> Kernel:
    """A kernel of your own."""
def real(value: object) -> Any:
    """A parameter is positive unless it is declared otherwise: of any sign, between two bounds, or a constant."""
def bounded(value: object, low: object, high: object) -> Any:
    """A parameter is positive unless it is declared otherwise: of any sign, between two bounds, or a constant."""
def fixed(value: object) -> Any:
    """A parameter is positive unless it is declared otherwise: of any sign, between two bounds, or a constant."""
def from_data(scale: object) -> Any:
    """A parameter is positive unless it is declared otherwise: of any sign, between two bounds, or a constant."""
def learned(params: object, closure: object) -> Any:
    """`learned` makes a closure whose last argument is a map of parameters, which a fit learns."""
def parameter(value: object) -> Any:
    """`learned` makes a closure whose last argument is a map of parameters, which a fit learns."""
def diagonal(kernels: object) -> Kernel:
    """`diagonal` gives each output a scalar kernel of its own."""
def coregional(k: object, b: object = None, *, outputs: object = None, rank: object = None) -> Kernel:
    """`diagonal` gives each output a scalar kernel of its own."""
def inverse_distances() -> Any:
    """The kernel on features of the points: a closure from a point to a number or a vector, or `inverse_distances()`, which lists 1 / |r_a − r_b| for the atoms a < b, or `log_distances()`, which lists log |r_a − r_b|."""
def log_distances() -> Any:
    """The kernel on features of the points: a closure from a point to a number or a vector, or `inverse_distances()`, which lists 1 / |r_a − r_b| for the atoms a < b, or `log_distances()`, which lists log |r_a − r_b|."""
def unit_vectors() -> Any:
    """The kernel on features of the points: a closure from a point to a number or a vector, or `inverse_distances()`, which lists 1 / |r_a − r_b| for the atoms a < b, or `log_distances()`, which lists log |r_a − r_b|."""
def fundamental(section: object, k: object, *, output: object = 'vector') -> Kernel:
    """K(x, x') = ρ(s(x))⁻¹ k(s(x) x, s(x') x') ρ(s(x'))⁻ᵀ: any kernel on the fundamental region, made equivariant at no further cost."""
def reynolds(group: object, k: object, *, output: object = 'vector', integral: object = 'auto') -> Kernel:
    """The mean of ρ(g)⁻¹ K(g x, h x') ρ(h)⁻ᵀ over all g and h: a sum over a finite group, or an integral over `so2`, `o2`, `so3`, `o3` or a `lie_group` with one generator, on `nodes` rotations (32 in the plane and 864 in space unless given)."""
def haar(group: object, k: object, *, nodes: object = None, output: object = 'vector', integral: object = 'auto') -> Kernel:
    """The mean of ρ(g)⁻¹ K(g x, h x') ρ(h)⁻ᵀ over all g and h: a sum over a finite group, or an integral over `so2`, `o2`, `so3`, `o3` or a `lie_group` with one generator, on `nodes` rotations (32 in the plane and 864 in space unless given)."""
def equivariant_basis(basis: object, k: object) -> Kernel:
    """K(x, x') = A(x) k(x, x') A(x')ᵀ, where the columns of A turn with the point and `k` is invariant."""
def atomic_charges(k: object) -> Kernel:
    """K(x, x') = A(x) k(x, x') A(x')ᵀ, where the columns of A turn with the point and `k` is invariant."""
def curl_free(k: object, *, dims: object = None) -> Kernel:
    """With H_ij = ∂²k / ∂x_i ∂x'_j for a smooth scalar `k`, `curl_free` is H and `div_free` is trace(H) I − Hᵀ."""
def div_free(k: object, *, dims: object = None) -> Kernel:
    """With H_ij = ∂²k / ∂x_i ∂x'_j for a smooth scalar `k`, `curl_free` is H and `div_free` is trace(H) I − Hᵀ."""
def tangent_curl_free(k: object) -> Kernel:
    """Fields along the unit sphere."""
def tangent_div_free(k: object) -> Kernel:
    """Fields along the unit sphere."""
def dipole_gp(data: object, *, charge: object = 0, unit: object = None, effort: object = 'normal', kind: object = None, cutoff: object = None, messages: object = None, inducing: object = None, noise: object = None, max_order: object = 12, method: object = None, subset: object = 500, likelihood: object = None, calibrate: object = True) -> Posterior:
    """A fitted model of dipoles, from a data set with species and positions in ångström: one molecule, mixed molecules or periodic cells."""
def polarizability_gp(data: object, *, unit: object = None, effort: object = 'normal', kind: object = None, cutoff: object = None, messages: object = None, inducing: object = None, noise: object = None, max_order: object = 12, method: object = None, subset: object = 150, likelihood: object = None, calibrate: object = True) -> Posterior:
    """A fitted model of polarisabilities, from a data set with species and nine targets for each molecule or cell: the tensor, row by row."""
def energy_gp(energies: object, *, forces: object = None, stress: object = None, energy_unit: object = None, effort: object = 'normal', kind: object = None, cutoff: object = None, messages: object = None, inducing: object = None, noise: object = None, max_order: object = 12, method: object = None, subset: object = None, likelihood: object = None, calibrate: object = True) -> Posterior:
    """A fitted model of an energy, from a data set with species and one target for each frame: one molecule, mixed molecules or periodic cells, in ångström."""
def error_table(post: object, labels: object, *, by: object = None) -> Table:
    """The errors of a model on a data set, or on an array of them at the same frames, as a table with a row for each quantity."""
def error_report(errors: object) -> Any:
    """The table of `error_table` as text, with a line for each row."""
def error_plot(post: object, labels: object) -> Figure:
    """A parity plot of each quantity, in the units of `error_table`."""
def fit_and_test(labels: object, *, unit: object = None, effort: object = 'normal', cutoff: object = None, test: object = 0.2, save: object = None) -> Posterior:
    """What `egp fit` does."""
def read_labels(path: object, *, target: object = None, forces: object = None, stress: object = None, virial: object = None, weight: object = None, charge: object = None) -> Any:
    """The labels of an XYZ file as an array of data sets, which may have gaps."""
def gp(k: object, *, noise: object = None, mean: object = None, mean_name: object = None, trend: object = None, likelihood: object = None, unit: object = None) -> Model:
    """A Gaussian process."""
def average(offsets: object, weights: object = None) -> Any:
    """The prediction of weighted sums of a prediction's points, such as a difference of energies."""
def lbfgs(*, steps: object = 200, tolerance: object = 1e-06) -> Any:
    """The optimisers of `fit`, which work on the logarithms of positive parameters."""
def adam(*, rate: object = 0.01, steps: object = 100) -> Any:
    """The optimisers of `fit`, which work on the logarithms of positive parameters."""
def normal_prior(mean: object, sd: object) -> Any:
    """Priors on parameters, whose log density `fit` adds to the objective."""
def log_normal_prior(mean: object, sd: object) -> Any:
    """Priors on parameters, whose log density `fit` adds to the objective."""
def gamma_prior(shape: object, rate: object) -> Any:
    """Priors on parameters, whose log density `fit` adds to the objective."""
def pareto_prior(shape: object, scale: object) -> Any:
    """Priors on parameters, whose log density `fit` adds to the objective."""
def bernoulli() -> Any:
    """Two classes, with the targets 0 and 1."""
def poisson() -> Any:
    """Counts."""
def ln_normal_cdf(a: object) -> Any:
    """The logarithm of the standard normal distribution function."""
def likelihood(params: object, closure: object, *, targets: object = None, response: object = None, name: object = 'scripted') -> Any:
    """A likelihood of your own, for `gp`."""
def student_t(*, dof: object = 4) -> Any:
    """A likelihood with heavy tails, for `gp` and the recipes."""
def structures(frames: object, y: object = None, *, noise: object = None, weights: object = None, of: object = None, missing: object = False) -> Dataset:
    """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
def nearest_distances(data: object, *, cutoff: object = 5) -> Any:
    """The distance from each atom to its nearest neighbour, or `cutoff` if it has none that close, and for each frame whether an atom is within `cutoff` of a periodic image."""
def touches_images(data: object, *, cutoff: object = 5) -> Any:
    """The distance from each atom to its nearest neighbour, or `cutoff` if it has none that close, and for each frame whether an atom is within `cutoff` of a periodic image."""
def environments(*, cutoff: object = 6, radial: object = 8, angular: object = 4, shortest: object = 1, damping: object = 3, radial_basis: object = None, messages: object = 0, message_weight: object = 0.3) -> Environments:
    """How an atom sees its neighbours within `cutoff`, with all periodic images: through `radial` functions of the distance, and spherical harmonics up to the degree `angular`."""
def atomwise(environments: object, k: object, *, output: object = 'scalar') -> Kernel:
    """A kernel on structures of any size: the sum of k(p, p') A A'ᵀ over all pairs of atoms of one element."""
def atomwise_charges(environments: object, k: object) -> Kernel:
    """A kernel on structures of any size: the sum of k(p, p') A A'ᵀ over all pairs of atoms of one element."""
def repulsion(unit: object, data: object = None) -> Any:
    """Prior means for an `atomwise` kernel, with positions in ångström."""
def ion_dipole(unit: object) -> Any:
    """Prior means for an `atomwise` kernel, with positions in ångström."""
def exact() -> Any:
    """Exact inference by a Cholesky factor: O(n³) time and O(n²) memory."""
def pcg(*, rank: object = None, inducing: object = None, tolerance: object = 1e-07, max_iterations: object = 1000, probes: object = 16, seed: object = None, factorise: object = False) -> Any:
    """Exact inference by preconditioned conjugate gradients, without storing the Gram matrix: O(n²) time for each iteration, and O(n rank) memory."""
def sod(*, subset: object = None, seed: object = None) -> Any:
    """Exact inference on a subset of the data: a count, a share or indices."""
def vfe(*, inducing: object = None, learn_inducing: object = False) -> Any:
    """Sparse methods on m inducing points, in O(n m²) time."""
def dtc(*, inducing: object = None, learn_inducing: object = False) -> Any:
    """Sparse methods on m inducing points, in O(n m²) time."""
def sor(*, inducing: object = None, learn_inducing: object = False) -> Any:
    """Sparse methods on m inducing points, in O(n m²) time."""
def fitc(*, inducing: object = None, learn_inducing: object = False) -> Any:
    """Sparse methods on m inducing points, in O(n m²) time."""
def pitc(*, inducing: object = None, learn_inducing: object = False, block_size: object = 100) -> Any:
    """Sparse methods on m inducing points, in O(n m²) time."""
def svgp(*, inducing: object = None, learn_inducing: object = False, batch: object = 1000, epochs: object = 10, natural_steps: object = 10, natural_rate: object = None, adam_steps: object = 10, adam_rate: object = 0.01, exclude_inducing: object = False, seed: object = None) -> Any:
    """The stochastic variational GP: O(batch m² + m³) for a step, whatever n is."""
def rff(*, features: object = 1000, seed: object = None) -> Any:
    """Random Fourier features, in O(n features²) time, for base kernels with a known spectrum."""
def ski(*, grid: object = None, rank: object = None, tolerance: object = 1e-07, max_iterations: object = 1000, probes: object = 16, seed: object = None) -> Any:
    """Cubic interpolation of a stationary kernel from a grid with `grid` nodes on each axis of the fundamental region, solved as in `pcg`: O(n + g log g) for an iteration on g nodes."""
def random_points(m: object, *, seed: object = None) -> Any:
    """A selector chooses m inducing points among the data; m is a count or a share below 1."""
def pivoted(m: object, *, seed: object = None) -> Any:
    """A selector chooses m inducing points among the data; m is a count or a share below 1."""
def greedy(m: object, *, quantile: object = 0.9, start: object = 0.05, aligned: object = True, seed: object = None) -> Any:
    """From a random `start` (at most m / 2 points), adds each point whose kernel distance to the chosen ones exceeds the `quantile` of their distances to each other, or the farthest if there is none."""
def mdpp(m: object, *, proposals: object = 1000, seed: object = None) -> Any:
    """A chain of swaps that samples sets in proportion to det K(z, z): O(m²) time for each proposal."""
def recursive_rls(m: object, *, oversampling: object = 3, seed: object = None) -> Any:
    """Samples by ridge leverage scores, which are estimated on halves of the data in turn: O(n m²) time."""
def kmeans_pp(m: object, *, seed: object = None) -> Any:
    """k-means++ seeding on the fundamental region, in O(n m) time."""
def kmeans_lloyd(m: object, *, iterations: object = 1000, tolerance: object = 1e-06, seed: object = None) -> Any:
    """k-means++ seeding on the fundamental region, in O(n m) time."""
def mmd_swaps(m: object, *, proposals: object = 1000, lambda_: object = None, aligned: object = True, seed: object = None) -> Any:
    """Random swaps that lower the maximum mean discrepancy to the data: O(n + m) time for each proposal."""
def region_grid(m: object, *, low: object = None, high: object = None, seed: object = None) -> Any:
    """New points on an even grid over the part of the fundamental region that the data covers, or from `low` to `high`."""
def selector(rule: object) -> Any:
    """A selector of your own: a closure from the kernel and the points to distinct indices."""
def rmse(pred: object, y: object, *, per: object = 'vector') -> Any:
    """The root mean square and the mean of the errors' sizes."""
def mae(pred: object, y: object, *, per: object = 'vector') -> Any:
    """The root mean square and the mean of the errors' sizes."""
def log_score(pred: object, y: object) -> Any:
    """Scores of the predictive law with the model's noise added, and a data set's known noise; lower is better."""
def nlpd(pred: object, y: object) -> Any:
    """Scores of the predictive law with the model's noise added, and a data set's known noise; lower is better."""
def crps(pred: object, y: object) -> Any:
    """Scores of the predictive law with the model's noise added, and a data set's known noise; lower is better."""
def coverage(pred: object, y: object, *, level: object = 0.95) -> Any:
    """The share of the components that lie within their central interval of this `level`, or of each of several levels."""
def error_bins(pred: object, y: object, *, bins: object = 5, level: object = 0.95) -> Any:
    """The share of the components that lie within their central interval of this `level`, or of each of several levels."""
def mmd2(k: object, x: object, z: object) -> Any:
    """With the trace of the kernel, t: the (biased) squared maximum mean discrepancy between two sets of points, and the matrix of the distances √(t(x, x) + t(z, z) − 2 t(x, z))."""
def kernel_distance(k: object, x: object, z: object) -> Any:
    """With the trace of the kernel, t: the (biased) squared maximum mean discrepancy between two sets of points, and the matrix of the distances √(t(x, x) + t(z, z) − 2 t(x, z))."""
def equivariance_error(post: object, group: object, x: object, *, output: object = None, seed: object = None) -> Any:
    """How far a posterior is from equivariant when each point is moved by a random element of its own."""
def check_kernel(k: object, x: object, *, group: object = None, output: object = None, tolerance: object = 1e-08, seed: object = None) -> Report:
    """Checks a kernel on some of the points: that it is finite, symmetric and positive semi-definite, that its gradients match finite differences, and with `group` that it is equivariant to `tolerance` of its largest value."""
def normal_modes(energy: object, geometry: object, *, dipole: object = None, polarizability: object = None, energy_unit: object = None, dipole_unit: object = None, polarizability_unit: object = None, masses: object = None, saddle: object = False, vectors: object = False) -> Any:
    """Relaxes the one structure of the data set `geometry` on the fitted model `energy`, and gives a table of its harmonic vibrations in rising order, without translations and rotations."""
def relaxed(energy: object, geometry: object, *, energy_unit: object = None, saddle: object = False) -> Any:
    """The structure at which `normal_modes` finds the vibrations, as a data set."""
def infrared(dipoles: object, *, step: object = None, window: object = 'hann', segment: object = None, samples: object = 32, stretch: object = 1000, seed: object = 0) -> Any:
    """The infrared spectrum of a trajectory of dipoles that are `step` femtoseconds apart, as a table of `wavenumber` (1/cm) and `intensity`."""
def raman(polarizabilities: object, *, step: object = None, window: object = 'hann', segment: object = None, samples: object = 32, stretch: object = 1000, seed: object = 0) -> Any:
    """The Raman spectrum of a trajectory of polarisabilities, which has nine numbers for each frame."""
def spectrum_plot(spectrum: object, *, of: object = None, label: object = None, color: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, x_ticks: object = None, y_ticks: object = None, log_x: object = False, log_y: object = False, reverse_x: object = False, reverse_y: object = False, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """The table of `normal_modes` as sticks with error bars, or that of `infrared` or `raman` as a curve with a band."""
def show(value: object, *, file: object = None, width: object = None, height: object = None, font_size: object = None) -> Any:
    """Draws a figure or a table inline, in a terminal or a notebook."""
def panels(figures: object, *, cols: object = None, title: object = None, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """Draws a figure or a table inline, in a terminal or a notebook."""
def quiver(x: object, vectors: object, *, scale: object = None, color: object = None, label: object = None, equal: object = True, projection: object = None, centre: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, x_ticks: object = None, y_ticks: object = None, log_x: object = False, log_y: object = False, reverse_x: object = False, reverse_y: object = False, width: object = None, height: object = None, font_size: object = None, color_label: object = None, color_range: object = None, color_map: object = None, log_color: object = False, diverging: object = False) -> Figure:
    """Arrows at the rows of `x`, coloured by their length unless they have a `color` or a `label`."""
def scatter(x: object, y: object = None, *, color: object = None, marker: object = 'circle', size: object = None, label: object = None, equal: object = False, projection: object = None, centre: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, x_ticks: object = None, y_ticks: object = None, log_x: object = False, log_y: object = False, reverse_x: object = False, reverse_y: object = False, width: object = None, height: object = None, font_size: object = None, color_label: object = None, color_range: object = None, color_map: object = None, log_color: object = False, diverging: object = False) -> Figure:
    """Points, from an n x 2 matrix or from two lists."""
def heatmap(x: object, values: object = None, *, equal: object = True, projection: object = None, centre: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, x_ticks: object = None, y_ticks: object = None, log_x: object = False, log_y: object = False, reverse_x: object = False, reverse_y: object = False, width: object = None, height: object = None, font_size: object = None, color_label: object = None, color_range: object = None, color_map: object = None, log_color: object = False, diverging: object = False) -> Figure:
    """Values at the rows of `x`, which lie on a grid or are scattered; or, without `values`, the entries of a matrix."""
def contour(x: object, values: object = None, *, levels: object = 8, color: object = None, label: object = None, equal: object = True, projection: object = None, centre: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, x_ticks: object = None, y_ticks: object = None, log_x: object = False, log_y: object = False, reverse_x: object = False, reverse_y: object = False, width: object = None, height: object = None, font_size: object = None, color_label: object = None, color_range: object = None, color_map: object = None, log_color: object = False, diverging: object = False) -> Figure:
    """Lines of equal value, for the same arguments as `heatmap`."""
def lines(x_: object, y_: object = None, *, x: object = None, y: object = None, by: object = None, band: object = None, color: object = None, dashed: object = False, thickness: object = 1.6, label: object = None, projection: object = None, centre: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, x_ticks: object = None, y_ticks: object = None, log_x: object = False, log_y: object = False, reverse_x: object = False, reverse_y: object = False, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """A curve through two lists, with a `thickness` and a `band: [low, high]` around it; or curves from a table's columns `x` and `y`, one for each value of the columns `by`."""
def boxplot(table: object, *, x: object = None, y: object = None, by: object = None, color: object = None, label: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, x_ticks: object = None, y_ticks: object = None, log_x: object = False, log_y: object = False, reverse_x: object = False, reverse_y: object = False, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """A box for each value of a table's column `x`, side by side for those of `by`: the median, the quartiles, and whiskers to the last values within 1.5 times their distance."""
def molecule_plot(data: object, index: object = None, *, prediction: object = None, title: object = None, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """One structure of a data set with its cell, seen along its thinnest axis, with its dipole as an arrow from the centroid, and beside it that of a prediction for the whole data set."""
def parity_plot(pred: object, y: object, *, errors: object = None, unit: object = None, title: object = None, label: object = None, x_label: object = 'observed', y_label: object = 'predicted', width: object = None, height: object = None, font_size: object = None) -> Figure:
    """Each predicted component against the observed one, with the line on which they agree, and the RMSE of those components."""
def calibration_plot(pred: object, y: object, *, bins: object = None, title: object = None, label: object = None, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """For each level, the share of the observed components within their central interval of that level."""
def histogram(values: object, *, bins: object = None, title: object = None, label: object = None, color: object = None, x_label: object = None, y_label: object = 'count', x_range: object = None, y_range: object = None, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """How many of the entries lie in each of `bins` equal intervals between the least and the greatest."""
def streamlines(field: object, starts: object, *, length: object = None, steps: object = 60, color: object = None, label: object = None, title: object = None, x_label: object = None, y_label: object = None, x_range: object = None, y_range: object = None, width: object = None, height: object = None, font_size: object = None) -> Figure:
    """The curves that follow a field in the plane from each of some points, for a `length` that is by default the extent of those points, or 1."""
def sweep(grid: object, job: object, *, dir: object = None, stale: object = 'error', seed: object = None, attempts: object = 2) -> Any:
    """Runs the closure for each combination of the grid's values, and gives a table of the settings, the closure's results (a map), `seconds`, `peak_bytes` and `error`."""
def help(name: object = None) -> Any:
    """Prints what a function does, the signatures of a topic, or a guide such as `"tutorial.md"`."""
def note(text: object) -> Any:
    """A remark or a warning on standard error, and an error unless a condition holds."""
def warn(text: object) -> Any:
    """A remark or a warning on standard error, and an error unless a condition holds."""
def assert_(condition: object, message: object = None) -> Any:
    """A remark or a warning on standard error, and an error unless a condition holds."""
def sleep(seconds: object) -> Any:
    """Waits, until the time is up or the user interrupts."""

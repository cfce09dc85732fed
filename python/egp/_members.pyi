# python/tools/stubs.py writes this file.
from typing import Any

from ._objects import Array, Chains, Dataset, Environments, Figure, Group, Kernel, Model, Posterior, Prediction, Report, SamplePath, Section, Table

CLASS_NAMES: dict[str, str]

class ChainsMembers:
    @property
    def draws(self) -> Table:
        """Draws of the parameters from their posterior, by the no-U-turn sampler."""
    @property
    def summary(self) -> Any:
        """Draws of the parameters from their posterior, by the no-U-turn sampler."""
    @property
    def divergences(self) -> Any:
        """Draws of the parameters from their posterior, by the no-U-turn sampler."""
    def predict(self, x: object, *, of: object = None, part: object = None, draws: object = 100) -> Prediction:
        """Draws of the parameters from their posterior, by the no-U-turn sampler."""

class DatasetMembers:
    @property
    def of(self) -> Any:
        """Points with their targets, a row for each."""
    @property
    def x(self) -> Array:
        """Points with their targets, a row for each."""
    @property
    def y(self) -> Array:
        """Points with their targets, a row for each."""
    @property
    def len(self) -> Any:
        """Points with their targets, a row for each."""
    @property
    def species(self) -> list[str]:
        """Points with their targets, a row for each."""
    @property
    def atomic_numbers(self) -> Any:
        """Points with their targets, a row for each."""
    @property
    def noise(self) -> Any:
        """Points with their targets, a row for each."""
    @property
    def weights(self) -> Any:
        """Points with their targets, a row for each."""
    def subset(self, indices: object, *, seed: object = None, keep_numbers: object = False) -> Dataset:
        """Some of the points: those with these indices, or a random choice of a count or of a share below 1."""
    def labelled(self) -> Dataset:
        """Some of the points: those with these indices, or a random choice of a count or of a share below 1."""
    @property
    def first_copies(self) -> Any:
        """Some of the points: those with these indices, or a random choice of a count or of a share below 1."""
    def join(self, more: object) -> Dataset:
        """Some of the points: those with these indices, or a random choice of a count or of a share below 1."""
    def structure(self, i: object) -> Any:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
    @property
    def elements(self) -> list[str]:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
    @property
    def sizes(self) -> Any:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
    @property
    def charges(self) -> Any:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
    @property
    def has_cells(self) -> Any:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
    def with_charge(self, charge: object) -> Dataset:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
    def whole(self) -> Any:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""
    def by_frame(self) -> Any:
        """A data set of molecules, clusters or periodic cells, which may differ in their atoms."""

class EnvironmentsMembers:
    @property
    def cutoff(self) -> Any:
        """How an atom sees its neighbours within `cutoff`, with all periodic images: through `radial` functions of the distance, and spherical harmonics up to the degree `angular`."""
    def describe(self, data: object) -> Any:
        """How an atom sees its neighbours within `cutoff`, with all periodic images: through `radial` functions of the distance, and spherical harmonics up to the degree `angular`."""
    def jacobian(self, data: object) -> Any:
        """How an atom sees its neighbours within `cutoff`, with all periodic images: through `radial` functions of the distance, and spherical harmonics up to the degree `angular`."""

class FigureMembers:
    def save(self, path: object, *, width: object = None, height: object = None, font_size: object = None) -> Any:
        """Draws a figure or a table inline, in a terminal or a notebook."""

class GroupMembers:
    @property
    def order(self) -> Any:
        """Finite groups."""
    @property
    def elements(self) -> Any:
        """Finite groups."""
    def on(self, kinds: object) -> Group:
        """The same group on points whose coordinates are, in this order, a `"scalar"`, a `"vector"`, a `"pseudovector"`, a `"tensor"` (row by row), or a `"direction"`, which is a vector that translations leave alone."""
    def random(self, *, seed: object = None) -> Any:
        """A uniformly random element, and a point or each row of `x` moved by one."""
    def act(self, g: object, x: object) -> Any:
        """A uniformly random element, and a point or each row of `x` moved by one."""

class KernelMembers:
    def on(self, features: object) -> Kernel:
        """The kernel on features of the points: a closure from a point to a number or a vector, or `inverse_distances()`, which lists 1 / |r_a − r_b| for the atoms a < b, or `log_distances()`, which lists log |r_a − r_b|."""
    def gram(self, x: object, z: object = None) -> Array:
        """The Gram matrix, in which row i p + r is output r of point i; its product with an n x p matrix, without storing it; and the parameters."""
    def multiply(self, x: object, v: object) -> Any:
        """The Gram matrix, in which row i p + r is output r of point i; its product with an n x p matrix, without storing it; and the parameters."""
    @property
    def params(self) -> dict[str, Any]:
        """The Gram matrix, in which row i p + r is output r of point i; its product with an n x p matrix, without storing it; and the parameters."""

class ModelMembers:
    def sample(self, x: object, *, count: object = None, seed: object = None, of: object = None) -> Any:
        """A Gaussian process."""
    @property
    def kernel(self) -> Kernel:
        """A Gaussian process."""
    def fit(self, data: object, method: object = None, *, effort: object = 'normal', optimizer: object = None, fix: object = None, subset: object = None, refine: object = None, first_stage: object = None, restarts: object = 0, priors: object = None, objective: object = 'likelihood', check_outliers: object = True, seed: object = None) -> Posterior:
        """The posterior."""
    def condition(self, data: object, method: object = None, *, effort: object = 'normal') -> Posterior:
        """The posterior."""
    def plan(self, data: object, method: object = None, *, effort: object = 'normal', fit: object = False) -> Any:
        """Every choice that was made for a posterior."""
    def path(self, *, seed: object = None, count: object = None, features: object = 2048, near: object = None) -> SamplePath:
        """A draw of the field as one function, or with `count` an array of them."""
    def mcmc(self, data: object, method: object = None, *, draws: object = 1000, warmup: object = 300, chains: object = 2, priors: object = None, fix: object = None, seed: object = None) -> Chains:
        """Draws of the parameters from their posterior, by the no-U-turn sampler."""

class SamplePathMembers:
    def at(self, x: object, *, of: object = None, part: object = None) -> Array:
        """A draw of the field as one function, or with `count` an array of them."""
    def prior_error(self, x: object = None) -> Any:
        """A draw of the field as one function, or with `count` an array of them."""

class PosteriorMembers:
    def loo(self) -> Prediction:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def params(self) -> dict[str, Any]:
        """What a posterior holds."""
    @property
    def outputs(self) -> Any:
        """What a posterior holds."""
    @property
    def unit(self) -> Any:
        """What a posterior holds."""
    @property
    def kernel(self) -> Kernel:
        """What a posterior holds."""
    @property
    def data(self) -> Any:
        """What a posterior holds."""
    @property
    def trend(self) -> Any:
        """What a posterior holds."""
    @property
    def inducing(self) -> Any:
        """What a posterior holds."""
    @property
    def objective(self) -> Any:
        """What a posterior holds."""
    @property
    def penalised_objective(self) -> Any:
        """What a posterior holds."""
    @property
    def param_sd(self) -> Any:
        """What a posterior holds."""
    @property
    def param_cov(self) -> Any:
        """What a posterior holds."""
    def with_params(self, params: object) -> Posterior:
        """What a posterior holds."""
    @property
    def standard_error(self) -> Any:
        """What a posterior holds."""
    @property
    def gradient(self) -> Any:
        """What a posterior holds."""
    @property
    def info(self) -> dict[str, Any]:
        """What a posterior holds."""
    @property
    def has_error_bars(self) -> Any:
        """A posterior in one file, with its traced kernel and its data."""
    def fit(self, data: object, method: object = None, *, effort: object = 'normal', optimizer: object = None, fix: object = None, subset: object = None, refine: object = None, first_stage: object = None, restarts: object = 0, priors: object = None, objective: object = 'likelihood', check_outliers: object = True, seed: object = None) -> Posterior:
        """The posterior."""
    def condition(self, data: object, method: object = None, *, effort: object = 'normal') -> Posterior:
        """The posterior."""
    @property
    def plan(self) -> dict[str, Any]:
        """Every choice that was made for a posterior."""
    def path(self, *, seed: object = None, count: object = None, features: object = 2048, near: object = None) -> SamplePath:
        """A draw of the field as one function, or with `count` an array of them."""
    def calibrate(self, data: object = None, *, block: object = 1) -> Posterior:
        """The same posterior, with error bars that fit its errors on points that it has not seen."""
    @property
    def calibration(self) -> Any:
        """The same posterior, with error bars that fit its errors on points that it has not seen."""
    @property
    def weights(self) -> Any:
        """A likelihood with heavy tails, for `gp` and the recipes."""
    @property
    def outliers(self) -> Any:
        """A likelihood with heavy tails, for `gp` and the recipes."""
    def predict_xyz(self, path: object, output: object, *, name: object = 'prediction', of: object = None, per_atom: object = False, charge: object = None, x_column: object = None, unit: object = None) -> Any:
        """Predicts each frame of an XYZ file, writes the frames to `output` as `write_xyz` would, and returns their number."""
    def evaluate(self, frame: object, *, novelty: object = False) -> Any:
        """All that a step of a simulation needs, from one pass over one frame: the `energy`, the `forces` and the `atom_energies`, and for a cell the `stress` and the `atom_stresses`."""
    @property
    def has_potential(self) -> Any:
        """All that a step of a simulation needs, from one pass over one frame: the `energy`, the `forces` and the `atom_energies`, and for a cell the `stress` and the `atom_stresses`."""

class PredictionMembers:
    @property
    def mean(self) -> Array:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def variance(self) -> Array:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def sd(self) -> Array:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    def block(self, i: object) -> Any:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def cov(self) -> Array:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def uncertainty(self) -> Any:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def x(self) -> Any:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def unit(self) -> Any:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    @property
    def len(self) -> Any:
        """The noise-free field at the rows of `x`, or at the points of a data set."""
    def combine(self, weights: object) -> Prediction:
        """The prediction of weighted sums of a prediction's points, such as a difference of energies."""
    def sample(self, *, count: object = None, seed: object = None, stretch: object = None) -> Any:
        """Draws from the posterior at a prediction's points."""
    @property
    def error(self) -> Array:
        """Error bars for a new observation, in the shape of `mean`."""
    @property
    def novelty(self) -> Array:
        """Error bars for a new observation, in the shape of `mean`."""
    @property
    def response(self) -> Any:
        """A likelihood of your own, for `gp`."""
    @property
    def atom_novelty(self) -> Array:
        """All that a step of a simulation needs, from one pass over one frame: the `energy`, the `forces` and the `atom_energies`, and for a cell the `stress` and the `atom_stresses`."""

class ReportMembers:
    @property
    def ok(self) -> Any:
        """Checks a kernel on some of the points: that it is finite, symmetric and positive semi-definite, that its gradients match finite differences, and with `group` that it is equivariant to `tolerance` of its largest value."""
    @property
    def failed(self) -> Any:
        """Checks a kernel on some of the points: that it is finite, symmetric and positive semi-definite, that its gradients match finite differences, and with `group` that it is equivariant to `tolerance` of its largest value."""

class SectionMembers:
    def project(self, x: object) -> Any:
        """A section gives each point x the element s(x) that takes it to the fundamental region."""
    def frame(self, point: object) -> Any:
        """A section gives each point x the element s(x) that takes it to the fundamental region."""

class SelectorMembers:
    def pick(self, k: object, x: object) -> Any:
        """A selector chooses m inducing points among the data; m is a count or a share below 1."""
    def points(self, k: object, x: object) -> Any:
        """A selector chooses m inducing points among the data; m is a count or a share below 1."""

class TableMembers:
    @property
    def len(self) -> Any:
        """A table from a map of columns or from an array of rows, each a map."""
    @property
    def names(self) -> list[str]:
        """A table from a map of columns or from an array of rows, each a map."""
    def records(self) -> Any:
        """A table from a map of columns or from an array of rows, each a map."""
    def save(self, path: object) -> Any:
        """A table from a Parquet or Arrow file or from delimited text, by the file's ending."""
    def select(self, columns: object) -> Table:
        """Some columns; the rows for which a closure holds; the rows in order; and the first rows."""
    def filter(self, condition: object) -> Table:
        """Some columns; the rows for which a closure holds; the rows in order; and the first rows."""
    def sort(self, columns: object, *, descending: object = False) -> Table:
        """Some columns; the rows for which a closure holds; the rows in order; and the first rows."""
    def head(self, count: object) -> Table:
        """Some columns; the rows for which a closure holds; the rows in order; and the first rows."""
    def group_by(self, columns: object, statistics: object = None) -> Table:
        """A row for each group of equal `columns`."""
    def with_column(self, name: object, values: object) -> Table:
        """The table with a column added or replaced, from an array or a closure of the row; and with the rows of another below."""
    def join(self, more: object) -> Table:
        """The table with a column added or replaced, from an array or a closure of the row; and with the rows of another below."""
    def merge(self, other: object, *, on: object = None, how: object = 'inner') -> Table:
        """A join of two tables, as in SQL: each row beside each row of `other` that has the same values in the columns `on`, by default those that both tables have."""
    def pivot(self, *, index: object = None, columns: object = None, values: object = None, statistic: object = None) -> Table:
        """`pivot` makes a long table wide: a row for each value of `index` and a column for each value of `columns`, filled from `values`."""
    def unpivot(self, columns: object, *, name: object = 'variable', value: object = 'value') -> Table:
        """`pivot` makes a long table wide: a row for each value of `index` and a column for each value of `columns`, filled from `values`."""
    def markdown(self, *, digits: object = 6) -> Any:
        """The whole table as text for a document, with `digits` significant digits."""
    def latex(self, *, digits: object = 6) -> Any:
        """The whole table as text for a document, with `digits` significant digits."""
    def to_matrix(self, columns: object = None) -> Any:
        """Columns of finite numbers as a matrix (all but pandas' index, if none is named), or as a data set."""
    def to_dataset(self, *, x: object = None, y: object = None, noise: object = None, of: object = None, missing: object = False) -> Dataset:
        """Columns of finite numbers as a matrix (all but pandas' index, if none is named), or as a data set."""

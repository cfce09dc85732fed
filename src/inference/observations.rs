//! The data sets of one fit, as observations of one field.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::model::{Noise, Sharing};
use crate::data::Dataset;
use crate::error::{Error, Kind, Result, bail, ensure};
use crate::expr::Operator;
use crate::kernel::{Domain, Param, Scale};
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::text;

#[derive(Clone)]
pub struct Observations {
    pub sets: Vec<Arc<Dataset>>,
    /// The number of outputs of the field.
    pub outputs: usize,
    /// What each data set observes.
    pub operators: Vec<Arc<Operator>>,
    /// The points of all data sets. A point that several of them have is listed once.
    pub x: Arc<Matrix>,
    /// For each data set, the place of each of its points in `x`.
    pub places: Vec<Vec<usize>>,
}

/// Puts the number of a data set in front of an error, if there are several.
pub fn about_set(error: Error, index: usize, count: usize) -> Error {
    if count > 1 { error.about(format_args!("data set {index}")) } else { error }
}

/// The number of outputs that the data sets, or else the kernel, call for.
fn field_outputs(sets: &[Arc<Dataset>], of_kernel: Option<usize>) -> Result<usize> {
    let dim = sets[0].x.cols();
    for (index, set) in sets.iter().enumerate() {
        let outputs = set.of.field_outputs(set.y.cols(), dim).map_err(|error| about_set(error, index, sets.len()))?;
        if let Some(outputs) = outputs {
            return Ok(outputs);
        }
    }
    if let Some(outputs) = of_kernel {
        return Ok(outputs);
    }
    // Only closures are observed. The field is the first of these for which they give the targets' columns.
    for outputs in [1, dim, sets[0].y.cols()] {
        let suits = |set: &Arc<Dataset>| match set.of.operator(outputs, dim) {
            Err(error) if error.kind == Kind::Interrupted => Err(error),
            operator => Ok(operator.is_ok_and(|operator| operator.rows() == set.y.cols())),
        };
        if sets.iter().map(suits).collect::<Result<Vec<_>>>()?.iter().all(|&suits| suits) {
            return Ok(outputs);
        }
    }
    Ok(1)
}

/// Lists each point once. A point that one data set repeats stays repeated, and its copies are matched in order.
fn distinct_points(sets: &[Arc<Dataset>]) -> (Matrix, Vec<Vec<usize>>) {
    if let [only] = sets {
        return (only.x.clone(), vec![(0..only.len()).collect()]);
    }
    let mut known: HashMap<(Vec<u64>, usize), usize> = HashMap::new();
    let (mut coordinates, mut places) = (Vec::new(), Vec::new());
    for set in sets {
        let mut copies: HashMap<Vec<u64>, usize> = HashMap::new();
        let mut own = Vec::new();
        for point in (0..set.len()).map(|i| set.x.row(i)) {
            let bits = bits(&point);
            let copy = *copies.entry(bits.clone()).and_modify(|copy| *copy += 1).or_default();
            let next = known.len();
            let place = *known.entry((bits, copy)).or_insert(next);
            if place == next {
                coordinates.extend(point);
            }
            own.push(place);
        }
        places.push(own);
    }
    (Matrix::from_rows(known.len(), sets[0].x.cols(), &coordinates), places)
}

/// Fails unless the data sets have targets, and points of one kind.
pub fn require_compatible(sets: &[Arc<Dataset>]) -> Result<()> {
    ensure!(!sets.is_empty(), "the array of data sets is empty");
    for (index, set) in sets.iter().enumerate() {
        let check = || {
            ensure!(set.y.cols() > 0, "the data has no targets; name them with the reader's option `target` or `y`");
            ensure!(set.y.data().iter().any(|value| !value.is_nan()), "all of the targets are missing");
            ensure!(
                set.x.cols() == sets[0].x.cols(),
                "its points have {}, and those of the first have {}",
                text::count(set.x.cols(), "coordinate"),
                sets[0].x.cols()
            );
            sets[..index].iter().try_for_each(|earlier| earlier.require_species(&set.species))
        };
        check().map_err(|error| about_set(error, index, sets.len()))?;
    }
    Ok(())
}

impl Observations {
    /// `of_kernel` is the number of outputs that the kernel has, unless it serves any number.
    pub fn new(sets: Vec<Arc<Dataset>>, of_kernel: Option<usize>) -> Result<Self> {
        require_compatible(&sets)?;
        let (dim, outputs) = (sets[0].x.cols(), field_outputs(&sets, of_kernel)?);
        let operator = |(index, set): (usize, &Arc<Dataset>)| {
            let build = || {
                let operator = set.of.operator(outputs, dim)?;
                ensure!(
                    operator.rows() == set.y.cols(),
                    "y has {}, and `of` ({}) gives {} for a field with {}",
                    text::count(set.y.cols(), "column"),
                    set.of.name(),
                    operator.rows(),
                    text::count(outputs, "output")
                );
                Ok(Arc::new(operator))
            };
            build().map_err(|error| about_set(error, index, sets.len()))
        };
        let operators = sets.iter().enumerate().map(operator).collect::<Result<_>>()?;
        let (x, places) = distinct_points(&sets);
        Ok(Self { outputs, operators, x: Arc::new(x), places, sets })
    }

    pub fn dim(&self) -> usize {
        self.x.cols()
    }

    /// The highest order of the derivatives that are observed.
    pub fn order(&self) -> usize {
        self.operators.iter().map(|operator| operator.order()).max().unwrap_or(0)
    }

    /// The data at some of the points.
    pub fn select(&self, points: &[usize]) -> Result<Self> {
        ensure!(!points.is_empty(), "the subset has no points");
        let mut sets = Vec::new();
        for (index, (set, places)) in self.sets.iter().zip(&self.places).enumerate() {
            let row_of: HashMap<usize, usize> = places.iter().copied().zip(0..).collect();
            let rows: Vec<usize> = points.iter().filter_map(|point| row_of.get(point).copied()).collect();
            ensure!(!rows.is_empty(), "the subset has no point of data set {index}");
            sets.push(Arc::new(set.select(&rows)));
        }
        Self::new(sets, Some(self.outputs))
    }

    /// Each new data set joins the one in its own position if that observes the same, or else the first that
    /// does. One that observes something new is appended, which needs a noise that all data sets share.
    pub fn joined(&self, more: &[Arc<Dataset>], sharing: Sharing) -> Result<Self> {
        require_compatible(more)?;
        let mut sets = self.sets.clone();
        for (position, new) in more.iter().enumerate() {
            ensure!(
                new.x.cols() == self.dim(),
                "the data has {} coordinates, and the new data {}",
                self.dim(),
                new.x.cols()
            );
            let operator = new.of.operator(self.outputs, self.dim())?;
            let is_alike = |index: &usize| self.operators.get(*index).is_some_and(|own| **own == operator);
            let own_position = Some(position).filter(|_| more.len() == self.sets.len());
            match own_position.into_iter().chain(0..self.sets.len()).find(is_alike) {
                Some(index) => {
                    let new = Dataset { of: sets[index].of.clone(), ..(**new).clone() };
                    sets[index] = Arc::new(sets[index].joined(&new)?);
                }
                None if sharing == Sharing::All => sets.push(new.clone()),
                None => bail!(
                    "the model has no noise for observations of the {}; fit it to all the data sets",
                    new.of.name()
                ),
            }
        }
        Self::new(sets, Some(self.outputs))
    }

    /// The data set whose noise applies to predictions of `operator` at `x`. Among several that observe the
    /// same, it is the one with these points, or else the first.
    pub fn source_of(&self, quantity: &Quantity, operator: &Operator, x: &Matrix) -> Option<usize> {
        let is_gradient = |of: &Quantity| matches!(of, Quantity::Jacobian | Quantity::Forces);
        let is_alike = |&index: &usize| {
            *self.operators[index] == *operator || is_gradient(quantity) && is_gradient(&self.sets[index].of)
        };
        let mut alike = (0..self.sets.len()).filter(is_alike);
        alike.clone().find(|&index| self.sets[index].x == *x).or_else(|| alike.next())
    }

    /// The model's noise with its meaning settled for these data sets.
    pub fn settle(&self, noise: Option<&Noise>) -> Result<(Sharing, Vec<Param>)> {
        let (sets, columns) = (self.sets.len(), self.sets[0].y.cols());
        let Some(Noise { variances, sharing }) = noise else {
            let sharing = if sets == 1 { Sharing::All } else { Sharing::ByDataSet };
            let left_out = Param { from_data: Some(Scale::Variance), ..Param::new("noise", 1.0, Domain::Positive) };
            return Ok((sharing, Noise::new(vec![left_out; sets], Some(sharing))?.variances));
        };
        let sharing = match (sharing, variances.len()) {
            (Some(Sharing::All), _) => Sharing::All,
            (None | Some(Sharing::ByDataSet), count) if count == sets => Sharing::ByDataSet,
            (None | Some(Sharing::ByOutput), count) if sets == 1 && count == columns => Sharing::ByOutput,
            (Some(Sharing::ByDataSet), count) => {
                bail!("the model has a noise for each of {}, and is given {sets}", text::count(count, "data set"))
            }
            (_, count) if sets > 1 => {
                bail!("`noise` needs a variance for each of the {sets} data sets, and has {count}")
            }
            (_, count) => bail!(
                "`noise` has {count} variances, and the data has {}; dataset(x, y, #{{ noise }}) gives one to each \
                 point",
                text::count(columns, "output")
            ),
        };
        Ok((sharing, variances.clone()))
    }
}

impl Sharing {
    /// Which noise a column of a data set has.
    pub fn index(self, set: usize, column: usize) -> usize {
        match self {
            Self::All => 0,
            Self::ByDataSet => set,
            Self::ByOutput => column,
        }
    }
}

/// The indices of the rows of `x` that are also rows of `others`.
pub fn rows_among(x: &Matrix, others: &Matrix) -> Vec<usize> {
    let others: HashSet<Vec<u64>> = (0..others.rows()).map(|i| bits(&others.row(i))).collect();
    (0..x.rows()).filter(|&i| others.contains(&bits(&x.row(i)))).collect()
}

/// A point as a key. Adding zero makes −0 and 0 the same.
fn bits(point: &[f64]) -> Vec<u64> {
    point.iter().map(|value| (value + 0.0).to_bits()).collect()
}

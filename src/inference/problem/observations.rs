//! The data sets of one fit, as observations of one field.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::data::Dataset;
use crate::error::{Error, Kind, Result, bail, ensure};
use crate::expr::Operator;
use crate::inference::prior::{Noise, Sharing};
use crate::kernel::{Covariance, Form, Kernel, Local};
use crate::linalg::{ROUNDING, max_abs};
use crate::observation::{Geometry, Quantity};
use crate::parameter::Param;
use crate::runtime::warn;
use crate::structure::{Inputs, Measure};
use crate::text;

#[derive(Clone)]
pub struct Observations {
    pub sets: Vec<Arc<Dataset>>,
    /// The number of outputs of the field.
    pub outputs: usize,
    pub geometry: Geometry,
    /// It is there if the points are structures.
    pub local: Option<Arc<Local>>,
    /// What each data set observes of a field on points.
    pub operators: Vec<Arc<Operator>>,
    /// What each data set observes of structures, as [`Local::measure`] gives it.
    pub measures: Vec<(Measure, usize)>,
    /// The points of all data sets. A point that several of them have is listed once.
    pub inputs: Inputs,
    /// For each data set, the place of each of its points in `inputs`.
    pub places: Vec<Vec<usize>>,
}

/// Puts the number of a data set in front of an error, if there are several.
pub fn about_set(error: Error, index: usize, count: usize) -> Error {
    if count > 1 { error.about(format_args!("data set {index}")) } else { error }
}

/// The number of outputs that the data sets, or else the kernel, call for.
fn field_outputs(sets: &[Arc<Dataset>], of_kernel: Option<usize>, geometry: &Geometry) -> Result<usize> {
    let dim = sets[0].x.cols();
    for (index, set) in sets.iter().enumerate() {
        let outputs =
            set.of.field_outputs(set.y.cols(), dim, geometry).map_err(|error| about_set(error, index, sets.len()))?;
        if let Some(outputs) = outputs {
            return Ok(outputs);
        }
    }
    if let Some(outputs) = of_kernel {
        return Ok(outputs);
    }
    // Only closures are observed. The field is the first of these for which they give the targets' columns.
    for outputs in [1, dim, sets[0].y.cols()] {
        let suits = |set: &Arc<Dataset>| match set.of.operator(outputs, dim, geometry) {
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
fn distinct_points(lists: &[Inputs]) -> (Inputs, Vec<Vec<usize>>) {
    if let [only] = lists {
        return (only.clone(), vec![(0..only.len()).collect()]);
    }
    let mut known: HashMap<(Vec<u64>, usize), usize> = HashMap::new();
    let (mut distinct, mut places) = (Vec::new(), Vec::new());
    for list in lists {
        let mut copies: HashMap<Vec<u64>, usize> = HashMap::new();
        let (mut own, mut new) = (Vec::new(), Vec::new());
        for index in 0..list.len() {
            let key = list.key(index);
            let copy = *copies.entry(key.clone()).and_modify(|copy| *copy += 1).or_default();
            let next = known.len();
            let place = *known.entry((key, copy)).or_insert(next);
            new.extend((place == next).then_some(index));
            own.push(place);
        }
        distinct.push(list.select(&new));
        places.push(own);
    }
    (Inputs::joined(&distinct), places)
}

/// Fails unless the data sets have targets.
pub fn require_targets(sets: &[Arc<Dataset>]) -> Result<()> {
    ensure!(!sets.is_empty(), "the array of data sets is empty");
    for (index, set) in sets.iter().enumerate() {
        let check = || {
            ensure!(set.y.cols() > 0, "the data has no targets; name them with the reader's option `target` or `y`");
            ensure!(set.y.data().iter().any(|value| !value.is_nan()), "all of the targets are missing");
            Ok(())
        };
        check().map_err(|error| about_set(error, index, sets.len()))?;
    }
    Ok(())
}

/// Fails unless the data sets have points of one kind.
fn require_one_kind(sets: &[Arc<Dataset>]) -> Result<()> {
    for (index, set) in sets.iter().enumerate() {
        let check = || {
            ensure!(
                set.points()?.cols() == sets[0].x.cols(),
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

/// The kernel on the points of some data sets, or on their atoms.
pub fn compile_for(kernel: &Kernel, sets: &[Arc<Dataset>]) -> Result<Covariance> {
    require_targets(sets)?;
    let Some(property) = kernel.property() else { return kernel.compile(sets[0].points()?.cols()) };
    let mut elements = Vec::new();
    for set in sets {
        ensure!(set.has_atoms(), "an atomwise kernel needs the atoms' species; read_xyz and structures give them");
        elements.extend(set.elements());
    }
    elements.sort();
    elements.dedup();
    kernel.compile_for_atoms(&elements, property.is_tensor() && sets.iter().all(|set| are_symmetric(set)))
}

/// Whether all tensors among the targets are symmetric.
pub fn are_symmetric(set: &Dataset) -> bool {
    let per_output = if set.of == Quantity::Value { 1 } else { 3 };
    let is_symmetric = |tensor: &[f64]| {
        let entry = |a: usize, b: usize, c: usize| tensor[(3 * a + b) * per_output + c];
        let gaps = (0..per_output).flat_map(|c| [(0, 1), (0, 2), (1, 2)].map(|(a, b)| entry(a, b, c) - entry(b, a, c)));
        !gaps.into_iter().any(|gap| gap.abs() > ROUNDING * max_abs(tensor))
    };
    set.targets_by_frame().iter().all(|numbers| numbers.chunks_exact(9 * per_output).all(is_symmetric))
}

impl Observations {
    /// `of_kernel` is the number of outputs that the kernel has, unless it serves any number.
    pub fn new(sets: Vec<Arc<Dataset>>, of_kernel: Option<usize>, form: &Form) -> Result<Self> {
        Self::in_space(sets, of_kernel, form.geometry.clone(), form.local.clone())
    }

    fn in_space(
        sets: Vec<Arc<Dataset>>,
        of_kernel: Option<usize>,
        geometry: Geometry,
        local: Option<Arc<Local>>,
    ) -> Result<Self> {
        require_targets(&sets)?;
        if let Some(local) = local {
            return Self::of_structures(sets, local);
        }
        require_one_kind(&sets)?;
        let (dim, outputs) = (sets[0].x.cols(), field_outputs(&sets, of_kernel, &geometry)?);
        let operator = |(index, set): (usize, &Arc<Dataset>)| {
            let build = || {
                let operator = set.of.operator(outputs, dim, &geometry)?;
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
        let (inputs, places) = distinct_points(&sets.iter().map(|set| set.x.clone().into()).collect::<Vec<_>>());
        Ok(Self { outputs, geometry, local: None, operators, measures: Vec::new(), inputs, places, sets })
    }

    fn of_structures(sets: Vec<Arc<Dataset>>, local: Arc<Local>) -> Result<Self> {
        let (mut lists, mut measures) = (Vec::new(), Vec::new());
        for (index, set) in sets.iter().enumerate() {
            let about = |error| about_set(error, index, sets.len());
            let structures = set.frames().map_err(about)?;
            local.site_map.check(&structures).map_err(about)?;
            measures.push(local.measure(&set.of, &structures).map_err(about)?);
            lists.push(Inputs::Structures(structures));
        }
        let ((inputs, places), outputs) = (distinct_points(&lists), local.property.size());
        Ok(Self {
            outputs,
            geometry: Geometry::Flat,
            local: Some(local),
            operators: Vec::new(),
            measures,
            inputs,
            places,
            sets,
        })
    }

    /// Other data sets of the same field.
    fn with_sets(&self, sets: Vec<Arc<Dataset>>) -> Result<Self> {
        Self::in_space(sets, Some(self.outputs), self.geometry.clone(), self.local.clone())
    }

    pub fn is_local(&self) -> bool {
        self.inputs.is_local()
    }

    /// The data sets whose rows are the coordinates of points, or of one molecule.
    pub fn sets_of_points(&self) -> &[Arc<Dataset>] {
        if self.is_local() { &[] } else { &self.sets }
    }

    /// The number of coordinates of a point. It is 0 for structures.
    pub fn dim(&self) -> usize {
        self.inputs.x().cols()
    }

    /// The points or the structures of one data set.
    pub fn inputs_of(&self, set: usize) -> Inputs {
        if self.sets.len() == 1 { self.inputs.clone() } else { self.inputs.select(&self.places[set]) }
    }

    /// For each data set, whether it observes this quantity.
    pub fn observing(&self, of: &Quantity) -> Result<Vec<bool>> {
        if self.is_local() || *of == Quantity::Potential {
            return Ok(self.sets.iter().map(|set| set.of == *of).collect());
        }
        let operator = of.operator(self.outputs, self.dim(), &self.geometry)?;
        Ok(self.operators.iter().map(|own| **own == operator).collect())
    }

    /// The highest order of the derivatives that are observed.
    pub fn order(&self) -> usize {
        let of_structures = self.measures.iter().map(|(measure, _)| usize::from(*measure != Measure::Value));
        self.operators.iter().map(|operator| operator.order()).chain(of_structures).max().unwrap_or(0)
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
        self.with_sets(sets)
    }

    /// Each new data set joins the one in its own position if that observes the same, or else the first that
    /// does. One that observes something new is appended, which needs a noise that all data sets share.
    pub fn joined(&self, more: &[Arc<Dataset>], sharing: Sharing) -> Result<Self> {
        require_targets(more)?;
        let mut sets = self.sets.clone();
        for (position, new) in more.iter().enumerate() {
            if let Some(dim) = self.inputs.coordinates() {
                ensure!(new.x.cols() == dim, "the data has {dim} coordinates, and the new data {}", new.x.cols());
            }
            let observing = self.observing(&new.of)?;
            let is_alike = |index: &usize| observing[*index];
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
        self.with_sets(sets)
    }

    /// The data set whose noise applies to predictions of a quantity at `inputs`. Among several that observe the
    /// same, it is the one that has all these points, or else the first.
    pub fn source_of(&self, quantity: &Quantity, inputs: &Inputs) -> Result<Option<usize>> {
        let observing = self.observing(quantity)?;
        let is_gradient = |of: &Quantity| matches!(of, Quantity::Jacobian | Quantity::Forces);
        let is_alike = |&index: &usize| observing[index] || is_gradient(quantity) && is_gradient(&self.sets[index].of);
        let alike: Vec<usize> = (0..self.sets.len()).filter(is_alike).collect();
        if alike.len() < 2 {
            return Ok(alike.first().copied());
        }
        let shared = |set: usize| rows_among(inputs, &self.inputs_of(set));
        let is_whole = |&set: &usize| self.places[set].len() == inputs.len() && self.inputs_of(set) == *inputs;
        let has_all = |&set: &usize| shared(set).len() == inputs.len();
        let source = alike.iter().copied().find(is_whole).or_else(|| alike.iter().copied().find(has_all));
        let of_first = shared(alike[0]);
        let has_own = |&&set: &&usize| shared(set).iter().any(|row| of_first.binary_search(row).is_err());
        if let Some(other) = alike.iter().find(has_own).filter(|_| source.is_none()) {
            warn(format!(
                "some of these points are those of data set {other}, but all get the noise of data set {}; predict at that data set by itself",
                alike[0]
            ));
        }
        Ok(source.or(Some(alike[0])))
    }

    /// The model's noise with its meaning settled for these data sets.
    pub fn settle(&self, noise: Option<&Noise>) -> Result<(Sharing, Vec<Param>)> {
        let (sets, columns) = (self.sets.len(), self.sets[0].y.cols());
        let Some(Noise { variances, sharing }) = noise else {
            let sharing = if sets == 1 { Sharing::All } else { Sharing::ByDataSet };
            return Ok((sharing, Noise::new(vec![Noise::left_out(); sets], Some(sharing))?.variances));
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

/// The indices of the inputs that are also among `others`.
pub fn rows_among(inputs: &Inputs, others: &Inputs) -> Vec<usize> {
    let others: HashSet<Vec<u64>> = (0..others.len()).map(|i| others.key(i)).collect();
    (0..inputs.len()).filter(|&i| others.contains(&inputs.key(i))).collect()
}

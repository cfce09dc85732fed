//! What a prediction is about, in terms of the kernel's independent parts.
//!
//! Each part predicts some values and derivatives of its own field, in the local frames. Side by side they
//! are a point's local columns. A matrix M(x) then reads the wanted quantity off those: the frame for a
//! value, and by the product rule the frame and its derivatives for anything else. For a tensor
//! of structures, M puts its parts together.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::expr::{Operator, Partial};
use crate::inference::prior::{Gp, coefficients, prior_mean};
use crate::inference::problem::{Query, local_operator, mean_numbers};
use crate::kernel::{Covariance, Form, Local, Part, warn_of_kinks};
use crate::linalg::{Matrix, mul_small};
use crate::observation::{Field, Functionals, Label, Layout, Quantity};
use crate::structure::{Inputs, Measure, Structures};

/// M(x) for each point.
struct Readout {
    /// The row and the column of each entry that may differ from zero.
    entries: Vec<(usize, usize)>,
    /// A row for each point, and a column for each entry.
    values: Matrix,
}

impl Readout {
    /// For points that each have some tensors, with some derivatives of each entry.
    fn of_tensors(local: &Local, (tensors, derivatives): (usize, usize), points: usize) -> Self {
        let (basis, mut entries, mut factors) = (local.basis(), Vec::new(), Vec::new());
        for columns in (0..local.ranks.len()).map(|part| local.columns(part)) {
            for (tensor, column) in (0..tensors).flat_map(|tensor| columns.clone().map(move |column| (tensor, column)))
            {
                let own = tensors * columns.start + tensor * columns.len() + column - columns.start;
                for entry in (0..9).filter(|&entry| basis[(entry, column)] != 0.0) {
                    entries.extend(
                        (0..derivatives).map(|c| ((9 * tensor + entry) * derivatives + c, own * derivatives + c)),
                    );
                    factors.resize(entries.len(), basis[(entry, column)]);
                }
            }
        }
        Self { values: Matrix::from_fn(points, factors.len(), |_, k| factors[k]), entries }
    }
}

pub struct Target {
    /// What is wanted of a field on points. For structures, the queries say so.
    pub operator: Option<Arc<Operator>>,
    /// The numbers that each point has.
    pub columns: usize,
    /// The points that each input has: one, or for a structure one for each atom if `is_per_atom`.
    pub units: Layout,
    pub is_per_atom: bool,
    /// What each part is asked.
    pub queries: Vec<Query>,
    /// The independent copies of each part.
    pub copies: Vec<usize>,
    /// It is `None` if M is the identity.
    readout: Option<Readout>,
    /// Whether each M(x) is orthogonal, so that norms and traces can be taken in the local columns.
    pub is_orthogonal: bool,
}

/// The distinct derivatives that `operator` takes of a part's outputs, in that part's own numbering.
fn partials_of(operator: &Operator, part: &Part) -> Vec<Partial> {
    let own = operator.partials.iter().flatten().filter(|partial| part.outputs.contains(&partial.output));
    let local = |partial: &Partial| Partial::new((partial.output - part.outputs.start) % part.k.block(), &partial.by);
    let distinct: BTreeSet<Partial> = own.map(local).collect();
    if distinct.is_empty() { vec![Partial::new(0, &[])] } else { distinct.into_iter().collect() }
}

impl Target {
    /// `operator` on the field, or on one `term` of its kernel, at the points `x`.
    pub fn new(
        covariance: &Covariance,
        x: &Arc<Matrix>,
        operator: Arc<Operator>,
        term: Option<&[usize]>,
    ) -> Result<Self> {
        let covariance = &term.map_or_else(|| Ok(covariance.clone()), |term| covariance.terms(term))?;
        covariance.check(x)?;
        if !operator.is_identity() {
            coefficients(&operator, x)?;
        }
        if operator.order() > 0 {
            covariance.require_derivatives(operator.order(), x)?;
            warn_of_kinks(covariance, x)?;
        }
        // Rows that each are one derivative, and all differ, need nothing to be read off them.
        let distinct: BTreeSet<&Partial> = operator.partials.iter().flatten().collect();
        let is_plain = operator.partials.iter().all(|row| row.len() == 1) && distinct.len() == operator.rows();
        if is_plain && let Some(target) = Self::as_observed(covariance, x, &operator, term)? {
            return Ok(target);
        }

        let parts = covariance.parts(operator.outputs);
        let in_frames = covariance.form.frame.as_ref().map(|frame| operator.after_frame(frame));
        let local = in_frames.as_ref().unwrap_or(&operator);
        let partials: Vec<Vec<Partial>> = parts.iter().map(|part| partials_of(local, part)).collect();
        let column = |Partial { output, by }: &Partial| {
            let index = parts.iter().position(|part| part.outputs.contains(output)).unwrap_or(0);
            let first: usize = (0..index).map(|k| partials[k].len() * parts[k].copies()).sum();
            let (within, block) = (output - parts[index].outputs.start, parts[index].k.block());
            let row = partials[index].binary_search(&Partial::new(within % block, by)).unwrap_or(0);
            first + within / block * partials[index].len() + row
        };
        let rows = local.partials.iter().enumerate();
        let entries = rows.flat_map(|(row, own)| own.iter().map(move |partial| (row, column(partial)))).collect();
        let values = coefficients(local, x)?;
        let selecting = |(part, own): (&Part, Vec<Partial>)| Arc::new(Operator::selecting(part.k.block(), own));
        let locals = parts.iter().zip(partials).map(selecting).collect();
        let readout = Some(Readout { entries, values });
        Ok(Self { readout, is_orthogonal: false, ..Self::without_readout(parts, x, operator, locals, term) })
    }

    /// The target whose parts have the rows that data with this operator has, if the reduction allows such data.
    pub fn as_observed(
        covariance: &Covariance,
        x: &Arc<Matrix>,
        operator: &Arc<Operator>,
        term: Option<&[usize]>,
    ) -> Result<Option<Self>> {
        if covariance.form.frame.is_some() && !operator.is_identity() {
            return Ok(None);
        }
        let (p, parts) = (operator.outputs, covariance.parts(operator.outputs));
        let Some(locals) = parts.iter().map(|part| local_operator(operator, part)).collect() else { return Ok(None) };
        let frames = covariance.form.frames(x)?;
        let readout = frames.map(|values| Readout { entries: (0..p * p).map(|k| (k / p, k % p)).collect(), values });
        Ok(Some(Self { readout, ..Self::without_readout(parts, x, operator.clone(), locals, term) }))
    }

    fn without_readout(
        parts: Vec<Part>,
        x: &Arc<Matrix>,
        operator: Arc<Operator>,
        locals: Vec<Arc<Operator>>,
        term: Option<&[usize]>,
    ) -> Self {
        let copies = parts.iter().map(Part::copies).collect();
        let query = |(part, local): (Part, _)| Query {
            at: Functionals::uniform(x.clone(), local),
            k: Field::new(part.k),
            term: term.map(Arc::from),
            columns: None,
        };
        let (queries, units) =
            (parts.into_iter().zip(locals).map(query).collect(), Layout::Uniform { points: x.rows(), block: 1 });
        let (columns, operator) = (operator.rows(), Some(operator));
        Self { operator, columns, units, is_per_atom: false, queries, copies, readout: None, is_orthogonal: true }
    }

    /// A quantity of a field with `outputs` outputs, or of one `term` of its kernel, at points or for structures.
    pub fn at(
        covariance: &Covariance,
        inputs: &Inputs,
        (of, outputs): (&Quantity, usize),
        term: Option<&[usize]>,
    ) -> Result<Self> {
        match (&covariance.form.local, inputs) {
            (Some(local), Inputs::Structures(structures)) => {
                Self::of_structures(covariance, local, structures, of, term)
            }
            _ if *of == Quantity::Potential => Self::of_potential(covariance, &inputs.x(), term),
            _ => {
                let (x, Form { dim, geometry, .. }) = (inputs.x(), &*covariance.form);
                let moved = geometry.away_from_poles(&x).filter(|_| of.is_geometric());
                Self::new(covariance, &moved.map_or(x, Arc::new), Arc::new(of.operator(outputs, *dim, geometry)?), term)
            }
        }
    }

    /// A potential is taken for further outputs of its field, which no data observes. Like any term, it has no mean and no noise.
    fn of_potential(covariance: &Covariance, x: &Arc<Matrix>, term: Option<&[usize]>) -> Result<Self> {
        covariance.check(x)?;
        ensure!(
            term.is_none_or(|term| term.len() == 1),
            "each term has a potential of its own, so `part` must name one"
        );
        let term = term.map(|term| term[0]);
        let k = covariance.with_potential(term)?;
        let own = (covariance.outputs()..k.block()).map(|output| Partial::new(output, &[]));
        let (operator, outputs) = (Arc::new(Operator::selecting(k.block(), own)), 0..k.block());
        Ok(Self::without_readout(
            vec![Part { k, outputs }],
            x,
            operator.clone(),
            vec![operator],
            Some(&[term.unwrap_or(0)]),
        ))
    }

    fn of_structures(
        covariance: &Covariance,
        local: &Local,
        structures: &Structures,
        of: &Quantity,
        term: Option<&[usize]>,
    ) -> Result<Self> {
        let (measure, values) = local.measure(of, structures)?;
        local.site_map.check(structures)?;
        if measure != Measure::Value && !covariance.has_slopes() {
            covariance.require_sound(&structures[0], true)?;
        }
        let parts =
            term.map_or_else(|| Ok(covariance.clone()), |term| covariance.terms(term))?.parts(local.property.size());
        let is_per_atom = measure.is_per_atom(local.property.of_atoms);
        let units = Layout::of_sizes(structures.iter().map(|own| if is_per_atom { own.atoms() } else { 1 }));
        let query = |(index, part): (usize, Part)| {
            let sums = local.sums(index, &[(measure, values)]);
            let labels = |own: Range<usize>| {
                (0..own.len() * sums.kinds[0].unit).map(|component| Label { kind: 0, component }).collect()
            };
            let labels: Vec<Vec<Label>> = units.blocks().map(labels).collect();
            let at = Functionals::of_structures(structures.clone(), sums, &labels).by_unit();
            Query { at, k: Field::new(part.k), term: term.map(Arc::from), columns: None }
        };
        let queries: Vec<Query> = parts.into_iter().enumerate().map(query).collect();
        let readout = local
            .property
            .is_tensor()
            .then(|| Readout::of_tensors(local, (values, measure.per_output()), units.rows()));
        Ok(Self {
            operator: None,
            columns: values * local.property.size() * measure.per_output(),
            copies: vec![1; queries.len()],
            is_orthogonal: readout.is_none(),
            units,
            is_per_atom,
            queries,
            readout,
        })
    }

    /// The shape of a prediction that is derived from others, of which `like` is one. It has one part and no frames.
    pub fn derived(like: &Self, units: Layout, columns: usize) -> Self {
        let at = Functionals::values(Arc::new(Matrix::zeros(units.rows(), 1)), columns);
        let (queries, is_per_atom) =
            (vec![Query { at, ..like.queries[0].clone() }], like.is_per_atom && units.widest() > 1);
        Self {
            operator: like.operator.clone(),
            columns,
            units,
            is_per_atom,
            queries,
            copies: vec![1],
            readout: None,
            is_orthogonal: true,
        }
    }

    /// What it makes of the prior mean at the inputs that it is for, with a row for each point.
    pub fn prior_mean(&self, model: &Gp, covariance: &Covariance, inputs: &Inputs) -> Result<Matrix> {
        if let Some(operator) = &self.operator {
            return prior_mean(model, &inputs.x(), operator);
        }
        let mut numbers = Vec::new();
        if let (Some(local), Some(sums), Some(all)) =
            (&covariance.form.local, self.queries[0].at.sums(), inputs.structures())
        {
            for structure in all.iter() {
                numbers.extend(mean_numbers(model, local, structure, sums.kinds[0].measure)?.into_iter().flatten());
            }
        }
        numbers.resize(self.points() * self.columns, 0.0);
        Ok(Matrix::from_rows(self.points(), self.columns, &numbers))
    }

    pub fn points(&self) -> usize {
        self.queries[0].at.points()
    }

    /// The rows that a point has in one part.
    pub fn block(&self, part: usize) -> usize {
        self.queries[part].at.layout().widest()
    }

    /// The local columns of each copy of each part, with the index of the part and of the copy.
    fn local_columns(&self) -> Vec<(usize, usize, Range<usize>)> {
        let (mut columns, mut first) = (Vec::new(), 0);
        for (part, &copies) in self.copies.iter().enumerate() {
            for copy in 0..copies {
                columns.push((part, copy, first..first + self.block(part)));
                first += self.block(part);
            }
        }
        columns
    }

    fn local_width(&self) -> usize {
        self.copies.iter().enumerate().map(|(part, copies)| copies * self.block(part)).sum()
    }

    /// The quantity, with a row for each point, from each part's rows with a column for each copy.
    pub fn read(&self, parts: &[Matrix]) -> Matrix {
        let mut local = Matrix::zeros(self.points(), self.local_width());
        for (part, copy, columns) in self.local_columns() {
            for (row, &value) in parts[part].col(copy).iter().enumerate() {
                local[(row / columns.len(), columns.start + row % columns.len())] = value;
            }
        }
        let Some(Readout { entries, values }) = &self.readout else { return local };
        let mut result = Matrix::zeros(self.points(), self.columns);
        for (k, &(row, column)) in entries.iter().enumerate() {
            for ((sum, factor), value) in result.col_mut(row).iter_mut().zip(values.col(k)).zip(local.col(column)) {
                *sum += factor * value;
            }
        }
        result
    }

    /// The transpose of [`Self::read`]. For a target that is orthogonal, it is the inverse.
    pub fn unread(&self, values: &Matrix) -> Vec<Matrix> {
        let mut local = values.clone();
        if let Some(readout) = &self.readout {
            local = Matrix::zeros(self.points(), self.local_width());
            for (k, &(row, column)) in readout.entries.iter().enumerate() {
                for ((sum, factor), value) in
                    local.col_mut(column).iter_mut().zip(readout.values.col(k)).zip(values.col(row))
                {
                    *sum += factor * value;
                }
            }
        }
        let mut parts: Vec<Matrix> = self
            .queries
            .iter()
            .zip(&self.copies)
            .map(|(query, &copies)| Matrix::zeros(query.at.rows(), copies))
            .collect();
        for (part, copy, columns) in self.local_columns() {
            for (row, value) in parts[part].col_mut(copy).iter_mut().enumerate() {
                *value = local[(row / columns.len(), columns.start + row % columns.len())];
            }
        }
        parts
    }

    /// The covariance of the quantity between two points. `entry` gives that between two of their rows in a part.
    pub fn between(&self, (i, j): (usize, usize), entry: impl Fn(usize, usize, usize) -> f64) -> Matrix {
        let width = self.local_width();
        let mut local = Matrix::zeros(width, width);
        for (part, _, columns) in self.local_columns() {
            for (s, r) in (0..columns.len()).flat_map(|s| (0..columns.len()).map(move |r| (s, r))) {
                local[(columns.start + r, columns.start + s)] = entry(part, r, s);
            }
        }
        let Some(Readout { entries, values }) = &self.readout else { return local };
        let [left, right] = [i, j].map(|point| {
            let mut matrix = Matrix::zeros(self.columns, width);
            for (k, &place) in entries.iter().enumerate() {
                matrix[place] = values[(point, k)];
            }
            matrix
        });
        mul_small(mul_small(left.view(), local.view()).view(), right.t())
    }
}

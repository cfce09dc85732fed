//! A list of linear functions of a field, each at a point.

use std::borrow::Cow;
use std::sync::Arc;

use super::Layout;
use crate::backend::map_points;
use crate::error::Result;
use crate::expr::{Array, Graph, Operator, Side, Traced};
use crate::linalg::Matrix;

/// What one row holds: a component of the operator of one kind of observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub kind: usize,
    pub component: usize,
}

/// The rows are ordered by point.
#[derive(Clone)]
pub struct Functionals {
    x: Arc<Matrix>,
    layout: Layout,
    /// The operator of each kind.
    operators: Vec<Arc<Operator>>,
    /// What the rows of each kind are multiplied by.
    factors: Vec<f64>,
    /// `None` if there is one kind, and every point has all its components.
    mixed: Option<Arc<Mixed>>,
}

struct Mixed {
    labels: Vec<Label>,
    groups: Vec<Group>,
}

/// The points that have rows of one kind. The back end evaluates all components at each of them.
#[derive(Clone)]
pub(super) struct Group {
    pub kind: usize,
    pub points: Vec<usize>,
    pub x: Arc<Matrix>,
    /// The row of each component at each of the points, or `None` for a gap.
    pub rows: Vec<Option<usize>>,
}

impl Functionals {
    /// All components of one operator at every point.
    pub fn uniform(x: Arc<Matrix>, operator: Arc<Operator>) -> Self {
        let layout = Layout::Uniform { points: x.rows(), block: operator.rows() };
        Self { x, layout, operators: vec![operator], factors: vec![1.0], mixed: None }
    }

    /// The values of a field with `outputs` outputs.
    pub fn values(x: Arc<Matrix>, outputs: usize) -> Self {
        Self::uniform(x, Arc::new(Operator::identity(outputs)))
    }

    /// `labels` lists the rows of each point. A point has each label at most once.
    pub fn mixed(x: Arc<Matrix>, operators: Vec<Arc<Operator>>, labels: &[impl AsRef<[Label]>]) -> Self {
        if let [operator] = &operators[..]
            && labels.iter().all(|own| own.as_ref().len() == operator.rows())
        {
            return Self::uniform(x, operator.clone());
        }
        let mut offsets = vec![0];
        let mut members = vec![(Vec::new(), Vec::new()); operators.len()];
        for (point, own) in labels.iter().enumerate() {
            let first = offsets[point];
            for (row, &Label { kind, component }) in (first..).zip(own.as_ref()) {
                let ((points, rows), size) = (&mut members[kind], operators[kind].rows());
                if points.last() != Some(&point) {
                    points.push(point);
                    rows.resize(points.len() * size, None);
                }
                rows[(points.len() - 1) * size + component] = Some(row);
            }
            offsets.push(first + own.as_ref().len());
        }
        let groups = members.into_iter().enumerate().filter(|(_, (points, _))| !points.is_empty());
        let groups =
            groups.map(|(kind, (points, rows))| Group { kind, x: x.select_rows(&points).into(), points, rows });
        let mixed =
            Mixed { groups: groups.collect(), labels: labels.iter().flat_map(AsRef::as_ref).copied().collect() };
        let factors = vec![1.0; operators.len()];
        Self { x, layout: Layout::Offsets(offsets.into()), operators, factors, mixed: Some(mixed.into()) }
    }

    /// The same functions, with those of each kind multiplied by a factor. A single kind keeps the factor 1.
    pub fn scaled(&self, factors: Vec<f64>) -> Self {
        debug_assert!(self.mixed.is_some() || factors == [1.0]);
        Self { factors, ..self.clone() }
    }

    pub fn x(&self) -> &Arc<Matrix> {
        &self.x
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn points(&self) -> usize {
        self.x.rows()
    }

    pub fn rows(&self) -> usize {
        self.layout.rows()
    }

    pub fn operators(&self) -> &[Arc<Operator>] {
        &self.operators
    }

    pub fn factors(&self) -> &[f64] {
        &self.factors
    }

    pub fn label(&self, row: usize) -> Label {
        match &self.mixed {
            Some(mixed) => mixed.labels[row],
            None => Label { kind: 0, component: self.layout.within(row) },
        }
    }

    /// What a row is multiplied by.
    pub fn factor(&self, row: usize) -> f64 {
        self.mixed.as_ref().map_or(1.0, |mixed| self.factors[mixed.labels[row].kind])
    }

    /// The one operator, if every point has all its components and nothing else.
    pub fn uniform_operator(&self) -> Option<&Arc<Operator>> {
        self.mixed.is_none().then(|| &self.operators[0])
    }

    /// Whether every row is one of the field's own outputs, as it is.
    pub fn are_values(&self) -> bool {
        self.operators.iter().all(|operator| operator.is_identity()) && self.factors.iter().all(|&factor| factor == 1.0)
    }

    /// The points that have rows of each kind.
    pub fn points_by_kind(&self) -> Vec<Vec<usize>> {
        match &self.mixed {
            Some(mixed) => mixed.groups.iter().map(|group| group.points.clone()).collect(),
            None => vec![(0..self.points()).collect()],
        }
    }

    pub(super) fn groups(&self) -> Cow<'_, [Group]> {
        match &self.mixed {
            Some(mixed) => Cow::Borrowed(&mixed.groups),
            None => {
                let (points, rows) = ((0..self.points()).collect(), (0..self.rows()).map(Some).collect());
                Cow::Owned(vec![Group { kind: 0, points, x: self.x.clone(), rows }])
            }
        }
    }

    /// The rows of some points, in their order.
    pub fn select(&self, points: &[usize]) -> Self {
        let x = Arc::new(self.x.select_rows(points));
        let Some(mixed) = &self.mixed else { return Self::uniform(x, self.operators[0].clone()) };
        let labels: Vec<&[Label]> = points.iter().map(|&point| &mixed.labels[self.layout.of(point)]).collect();
        Self { factors: self.factors.clone(), ..Self::mixed(x, self.operators.clone(), &labels) }
    }

    /// The points that some rows belong to, each once, and the place of each row's point among them.
    pub fn points_of(&self, rows: &[usize]) -> (Vec<usize>, Vec<usize>) {
        let (mut points, mut places) = (Vec::new(), Vec::new());
        for &row in rows {
            let point = self.layout.point_of(row);
            let place = points.iter().rposition(|&known| known == point).unwrap_or(points.len());
            if place == points.len() {
                points.push(point);
            }
            places.push(place);
        }
        (points, places)
    }

    /// Whether its first rows are those of `first`.
    pub fn starts_with(&self, first: &Self) -> bool {
        let n = first.points();
        n <= self.points()
            && self.operators.starts_with(&first.operators)
            && self.factors.starts_with(&first.factors)
            && self.x.row_range(0..n) == *first.x
            && (0..n).all(|point| self.layout.of(point) == first.layout.of(point))
            && (0..first.rows()).all(|row| self.label(row) == first.label(row))
    }

    /// Their values on known functions: one for each column of `fields`, which has a row for each output.
    pub fn of_functions(&self, fields: &Traced) -> Result<Matrix> {
        let mut graph = Graph::default();
        let fields = Array { shape: fields.shape, values: fields.function.apply(&mut graph, Graph::leaf) };
        let count = fields.cols();
        let mut result = Matrix::zeros(self.rows(), count);
        for group in self.groups().iter() {
            let operator = &self.operators[group.kind];
            let applied = operator.apply(&mut graph, Side::Left, fields.clone())?;
            let values = map_points(&graph.extract(&applied.values), &group.x)?;
            for (k, row) in group.rows.iter().enumerate() {
                let Some(row) = *row else { continue };
                let (point, component) = (k / operator.rows(), k % operator.rows());
                for j in 0..count {
                    result[(row, j)] = self.factors[group.kind] * values[(point, component * count + j)];
                }
            }
        }
        Ok(result)
    }
}

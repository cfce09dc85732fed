//! A list of linear functions of a field, each at a point or of a structure.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::Layout;
use super::group::Group;
use super::layout::Label;
use super::sites::{Centres, SiteField, Sums, Terms, directions, products};
use crate::backend::map_points;
use crate::error::Result;
use crate::expr::{Array, Graph, Operator, Side, Traced};
use crate::linalg::{Buffer, Matrix, Place, Stored};
use crate::structure::{Inputs, Known, SiteMap, Structures, sample_sites};

/// The rows are ordered by point. A structure counts as a point.
#[derive(Clone)]
pub struct Functionals {
    /// It has no columns if the points are structures.
    x: Arc<Matrix>,
    layout: Layout,
    /// The operator of each kind, for points with coordinates.
    operators: Vec<Arc<Operator>>,
    /// The structures, and how their rows follow from the field.
    sums: Option<(Structures, Arc<Sums>)>,
    /// What the rows of each kind are multiplied by.
    factors: Vec<f64>,
    /// `None` if there is one kind, and every point has all its components.
    mixed: Option<Arc<Mixed>>,
}

struct Mixed {
    labels: Vec<Label>,
    /// Those of structures are made when they are needed, unless [`Functionals::with_groups`] has given them.
    groups: Vec<Group>,
}

/// The groups of a list, which come in pieces.
pub(super) enum Pieces<'a> {
    Points(Cow<'a, [Group]>),
    Structures(Centres<'a>, Vec<Range<usize>>),
}

impl Pieces<'_> {
    pub fn len(&self) -> usize {
        if let Self::Structures(_, pieces) = self { pieces.len() } else { 1 }
    }

    /// Sites are made at this place.
    pub fn groups(&self, place: &Place, piece: usize) -> Result<Cow<'_, [Group]>> {
        match self {
            Self::Points(groups) => Ok(Cow::Borrowed(groups)),
            Self::Structures(centres, pieces) => {
                directions::groups(place, centres, pieces[piece].clone()).map(Cow::Owned)
            }
        }
    }
}

impl Functionals {
    /// All components of one operator at every point.
    pub fn uniform(x: Arc<Matrix>, operator: Arc<Operator>) -> Self {
        let layout = Layout::Uniform { points: x.rows(), block: operator.rows() };
        Self { x, layout, operators: vec![operator], sums: None, factors: vec![1.0], mixed: None }
    }

    /// The values of a field with `outputs` outputs.
    pub fn values(x: Arc<Matrix>, outputs: usize) -> Self {
        Self::uniform(x, Arc::new(Operator::identity(outputs)))
    }

    /// The values of a field on sites, in which those of different elements are independent.
    pub fn at_sites(x: Arc<Matrix>, outputs: usize) -> Self {
        let mut members = std::collections::BTreeMap::<usize, Vec<usize>>::new();
        for (point, &element) in x.col(SiteMap::ELEMENT).iter().enumerate() {
            members.entry(element.round() as usize).or_default().push(point);
        }
        let values = Self::values(x, outputs);
        let group = |(element, points): (usize, Vec<usize>)| {
            let (x, rows) = (values.x.select_rows(&points), values.layout.rows_of(&points));
            Group { element: Some(element), ..Group::of_points(0, points, x, rows.into_iter().map(Some).collect()) }
        };
        let labels = (0..values.rows()).map(|row| values.label(row)).collect();
        Self { mixed: Some(Arc::new(Mixed { labels, groups: members.into_iter().map(group).collect() })), ..values }
    }

    /// `labels` lists the rows of each point. A point has each label at most once.
    pub fn mixed(x: Arc<Matrix>, operators: Vec<Arc<Operator>>, labels: &[impl AsRef<[Label]>]) -> Self {
        if let [operator] = &operators[..]
            && labels.iter().all(|own| own.as_ref().len() == operator.rows())
        {
            return Self::uniform(x, operator.clone());
        }
        let layout = Layout::of_sizes(labels.iter().map(|own| own.as_ref().len()));
        let mut members = vec![(Vec::new(), Vec::new()); operators.len()];
        for (point, own) in labels.iter().enumerate() {
            for (row, &Label { kind, component }) in layout.of(point).zip(own.as_ref()) {
                let ((points, rows), size) = (&mut members[kind], operators[kind].rows());
                if points.last() != Some(&point) {
                    points.push(point);
                    rows.resize(points.len() * size, None);
                }
                rows[(points.len() - 1) * size + component] = Some(row);
            }
        }
        let groups = members.into_iter().enumerate().filter(|(_, (points, _))| !points.is_empty());
        let group = |(kind, (points, rows)): (usize, (Vec<usize>, _))| {
            let own = x.select_rows(&points);
            Group::of_points(kind, points, own, rows)
        };
        let labels = labels.iter().flat_map(AsRef::as_ref).copied().collect();
        let (mixed, factors) = (Mixed { groups: groups.map(group).collect(), labels }, vec![1.0; operators.len()]);
        Self { x, layout, operators, sums: None, factors, mixed: Some(mixed.into()) }
    }

    /// `labels` lists the rows of each structure, by kind and then by component.
    pub fn of_structures(structures: Structures, sums: Arc<Sums>, labels: &[impl AsRef<[Label]>]) -> Self {
        let layout = Layout::of_sizes(labels.iter().map(|own| own.as_ref().len()));
        let mixed = Mixed { groups: Vec::new(), labels: labels.iter().flat_map(AsRef::as_ref).copied().collect() };
        let (x, factors) = (Arc::new(Matrix::zeros(structures.len(), 0)), vec![1.0; sums.kinds.len()]);
        Self { x, layout, operators: Vec::new(), sums: Some((structures, sums)), factors, mixed: Some(mixed.into()) }
    }

    /// The same functions, with those of each kind multiplied by a factor. A single kind keeps the factor 1.
    pub fn scaled(&self, factors: Vec<f64>) -> Self {
        debug_assert!(self.mixed.is_some() || factors == [1.0]);
        Self { factors, ..self.clone() }
    }

    pub fn x(&self) -> &Arc<Matrix> {
        &self.x
    }

    pub fn inputs(&self) -> Inputs {
        self.structures().map_or_else(|| Inputs::Points(self.x.clone()), |all| Inputs::Structures(all.clone()))
    }

    pub fn structures(&self) -> Option<&Structures> {
        self.sums.as_ref().map(|(structures, _)| structures)
    }

    pub fn sums(&self) -> Option<&Sums> {
        self.sums.as_ref().map(|(_, sums)| &**sums)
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

    /// Those of structures have none.
    pub fn operators(&self) -> &[Arc<Operator>] {
        &self.operators
    }

    /// Whether it comes from [`Self::at_sites`].
    pub fn are_at_sites(&self) -> bool {
        self.sums.is_none() && self.mixed.iter().flat_map(|mixed| &mixed.groups).any(|group| group.element.is_some())
    }

    /// Whether all its kinds observe the same.
    pub fn are_alike(&self) -> bool {
        let readings = self.sums().map_or(&[][..], |sums| &sums.kinds);
        self.operators.iter().all(|own| *own == self.operators[0]) && readings.iter().all(|own| *own == readings[0])
    }

    /// It has an entry for each kind.
    pub fn factors(&self) -> &[f64] {
        &self.factors
    }

    pub fn label(&self, row: usize) -> Label {
        match &self.mixed {
            Some(mixed) => mixed.labels[row],
            None => Label { kind: 0, component: self.layout.within(row) },
        }
    }

    /// The place of a row's component in its unit. A unit is all that one kind has for one atom, or for a whole
    /// structure or point.
    pub fn place_in_unit(&self, row: usize) -> usize {
        let Label { kind, component } = self.label(row);
        self.sums().map_or(component, |sums| component % sums.kinds[kind].unit)
    }

    /// The same rows, with each unit of a structure as a point of its own. Points with coordinates stay as they are.
    pub fn by_unit(&self) -> Self {
        let (Some((structures, sums)), Some(mixed)) = (&self.sums, &self.mixed) else { return self.clone() };
        let unit = |label: &Label| (label.kind, label.component / sums.kinds[label.kind].unit);
        let (mut repeated, mut sizes) = (Vec::new(), Vec::new());
        for (point, structure) in structures.iter().enumerate() {
            for labels in mixed.labels[self.layout.of(point)].chunk_by(|a, b| unit(a) == unit(b)) {
                repeated.push(structure.clone());
                sizes.push(labels.len());
            }
        }
        let (x, layout) = (Arc::new(Matrix::zeros(sizes.len(), 0)), Layout::of_sizes(sizes));
        Self { x, layout, sums: Some((repeated.into(), sums.clone())), ..self.clone() }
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
        self.sums.is_none()
            && self.operators.iter().all(|operator| operator.is_identity())
            && self.factors.iter().all(|&factor| factor == 1.0)
    }

    /// The points that have rows of each kind, for the kinds that have any.
    pub fn points_by_kind(&self) -> Vec<Vec<usize>> {
        let mut kinds = vec![Vec::new(); self.factors.len()];
        for point in 0..self.points() {
            for row in self.layout.of(point) {
                let points = &mut kinds[self.label(row).kind];
                points.extend((points.last() != Some(&point)).then_some(point));
            }
        }
        kinds.retain(|points| !points.is_empty());
        kinds
    }

    /// The groups of points with coordinates.
    pub(super) fn groups(&self) -> Cow<'_, [Group]> {
        match &self.mixed {
            Some(mixed) => Cow::Borrowed(&mixed.groups),
            None => {
                let (points, rows) = ((0..self.points()).collect(), (0..self.rows()).map(Some).collect());
                Cow::Owned(vec![Group::of_points(0, points, Matrix::clone(&self.x), rows)])
            }
        }
    }

    pub(super) fn centres(&self) -> Option<Centres<'_>> {
        let (structures, sums) = self.sums.as_ref()?;
        Some(Centres::new(sums, structures, &self.layout, |row| self.label(row)))
    }

    /// The same rows of structures, with the groups of their sites already made.
    pub(super) fn with_groups(self, groups: Vec<Group>) -> Self {
        let labels = (0..self.rows()).map(|row| self.label(row)).collect();
        Self { mixed: Some(Arc::new(Mixed { labels, groups })), ..self }
    }

    /// A group of points has about `most_rows` rows at most. The pieces of structures are always small.
    pub(super) fn pieces(&self, most_rows: usize) -> Result<Pieces<'_>> {
        let groups = self.groups();
        if let Some(centres) = groups.is_empty().then(|| self.centres()).flatten() {
            let pieces = centres.pieces();
            return Ok(Pieces::Structures(centres, pieces));
        } else if self.sums.is_some() || groups.iter().all(|group| group.rows.len() <= most_rows) {
            return Ok(Pieces::Points(groups));
        }
        groups.iter().flat_map(|group| group.split(most_rows)).collect::<Result<_>>().map(Pieces::Points)
    }

    /// About how many points the back end gets. A site with the directions of its derivatives counts as four.
    pub fn size(&self) -> usize {
        self.centres().map_or(self.points(), |centres| centres.size())
    }

    /// About how many points the back end gets for each of these. The cost of a covariance grows with its square.
    pub fn weight(&self) -> usize {
        self.size().div_ceil(self.points().max(1)).max(1)
    }

    /// How many points the kernel sees, in groups that are independent of each other. For structures they are the sites of each
    /// element.
    pub fn census(&self) -> Vec<usize> {
        match &self.sums {
            Some((structures, sums)) => sums.site_map.atoms_by_element(structures).iter().map(Vec::len).collect(),
            None => vec![self.points()],
        }
    }

    /// The sum of [`Self::census`].
    pub fn sites(&self) -> usize {
        self.structures().map_or(self.points(), |all| all.iter().map(|structure| structure.atoms()).sum())
    }

    /// The points that the kernel sees. Structures give the sites of about `count` random atoms.
    pub fn kernel_points(&self, count: usize) -> Result<Arc<Matrix>> {
        match &self.sums {
            Some((structures, sums)) => sample_sites(&sums.site_map, structures, count, 0).map(Arc::new),
            None => Ok(self.x.clone()),
        }
    }

    /// The values of the same field at some of the points that the kernel sees, such as inducing points.
    pub fn values_at(&self, x: Arc<Matrix>, outputs: usize) -> Self {
        if self.sums.is_some() || self.are_at_sites() { Self::at_sites(x, outputs) } else { Self::values(x, outputs) }
    }

    /// Whether a product with its covariance costs far less than a factor of it, so that conjugate gradients pay.
    pub fn has_cheap_products(&self) -> bool {
        self.sums.is_none()
    }

    /// Whether two rows belong to one point, or to units of one structure.
    pub fn have_one_input(&self, a: usize, b: usize) -> bool {
        let [a, b] = [a, b].map(|row| self.layout.point_of(row));
        a == b || self.structures().is_some_and(|all| Arc::ptr_eq(&all[a], &all[b]))
    }

    /// The unit of a row among those of its kind. For what belongs to the atoms of a structure, that is its atom.
    pub fn unit_of(&self, row: usize) -> usize {
        let Label { kind, component } = self.label(row);
        self.sums().map_or(0, |sums| component / sums.kinds[kind].unit)
    }

    /// The rows of some points, in their order.
    pub fn select(&self, points: &[usize]) -> Self {
        let x = Arc::new(self.x.select_rows(points));
        let Some(mixed) = &self.mixed else { return Self::uniform(x, self.operators[0].clone()) };
        let labels: Vec<&[Label]> = points.iter().map(|&point| &mixed.labels[self.layout.of(point)]).collect();
        let some = match &self.sums {
            Some((all, sums)) => {
                Self::of_structures(points.iter().map(|&i| all[i].clone()).collect(), sums.clone(), &labels)
            }
            None if self.are_at_sites() => Self::at_sites(x, self.layout.widest()),
            None => Self::mixed(x, self.operators.clone(), &labels),
        };
        Self { factors: self.factors.clone(), ..some }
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

    /// All rows of the points that some rows belong to, and the places of those rows among them.
    pub fn around(&self, rows: &[usize]) -> (Self, Vec<usize>) {
        let (points, places) = self.points_of(rows);
        let some = self.select(&points);
        let place = |(&row, point)| some.layout.of(point).start + self.layout.within(row);
        let rows = rows.iter().zip(places).map(place).collect();
        (some, rows)
    }

    /// Whether its first rows are those of `first`.
    pub fn starts_with(&self, first: &Self) -> bool {
        let n = first.points();
        n <= self.points()
            && self.operators.starts_with(&first.operators)
            && self.factors.starts_with(&first.factors)
            && self.inputs().select(&(0..n).collect::<Vec<_>>()) == first.inputs()
            && (0..n).all(|point| self.layout.of(point) == first.layout.of(point))
            && (0..first.rows()).all(|row| self.label(row) == first.label(row))
    }

    /// Their values on known functions of a point: one for each column of `fields`, which has a row for each output.
    pub fn of_functions(&self, fields: &Traced) -> Result<Matrix> {
        let mut graph = Graph::default();
        let fields = Array { shape: fields.shape, values: fields.function.apply(&mut graph, Graph::leaf) };
        let count = fields.cols();
        let mut result = Matrix::zeros(self.rows(), count);
        for group in self.groups().iter() {
            let operator = &self.operators[group.kind];
            let applied = operator.apply(&mut graph, Side::Left, fields.clone())?;
            let values = map_points(&graph.extract(&applied.values), &*group.x.to_host()?)?;
            for (k, row) in group.observed() {
                let (point, component) = (k / operator.rows(), k % operator.rows());
                for j in 0..count {
                    result[(row, j)] = self.factors[group.kind] * values[(point, component * count + j)];
                }
            }
        }
        Ok(result)
    }

    /// Their values on known functions of a structure, with a column for each. These must have the field's outputs.
    pub fn of_known(&self, known: &Known) -> Result<Matrix> {
        let Some((structures, sums)) = &self.sums else { return Ok(Matrix::zeros(self.rows(), 0)) };
        let elements = &sums.site_map.elements;
        let mut result = Matrix::zeros(self.rows(), known.functions(elements));
        for (function, element) in elements.iter().enumerate().take(result.cols()) {
            // The numbers of the last structure and kind serve all its units.
            let mut last = (None, Vec::new());
            for (point, row) in (0..self.points()).flat_map(|point| self.layout.of(point).map(move |row| (point, row)))
            {
                let (Label { kind, component }, structure) = (self.label(row), &structures[point]);
                if last.0 != Some((Arc::as_ptr(structure), kind)) {
                    let numbers = known.measured(structure, sums.kinds[kind].measure, sums.of_atoms, element)?;
                    last = (Some((Arc::as_ptr(structure), kind)), numbers);
                }
                result[(row, function)] = self.factors[kind] * last.1[component];
            }
        }
        Ok(result)
    }

    /// Their values on a function of the sites. They must be rows of structures that suit one.
    pub fn observe(&self, place: &Place, field: &SiteField) -> Result<Vec<f64>> {
        let mut rows = vec![0.0; self.rows()];
        self.centres().map_or(Ok(()), |centres| products::add_observed(place, &centres, field, &mut rows))?;
        Ok(rows.into_iter().enumerate().map(|(row, value)| self.factor(row) * value).collect())
    }

    /// The terms of K(·, self) v. These must be rows of structures or values at sites of a scalar field.
    pub fn terms(&self, place: &Place, site_map: &SiteMap, v: &[f64]) -> Result<Terms> {
        if let Some(centres) = self.centres() {
            let weights = Vec::from_iter(v.iter().enumerate().map(|(row, weight)| self.factor(row) * weight));
            return products::terms(place, &centres, &weights);
        }
        let mut of_elements =
            Vec::from_iter(site_map.elements.iter().map(|_| Matrix::zeros(site_map.width() + 1, 0).into()));
        for group in self.groups().iter() {
            let Some(own) = group.element.and_then(|element| of_elements.get_mut(element)) else { continue };
            let weights = Matrix::from_fn(1, group.rows.len(), |_, site| group.rows[site].map_or(0.0, |row| v[row]));
            *own = Buffer::stack(&[group.x.t(), weights.view().into()])?;
        }
        Ok(of_elements)
    }
}

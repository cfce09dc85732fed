//! A kernel as the user wrote it.

use std::sync::Arc;

use super::compiled::{Form, Property};
use super::constructions::atomwise::Atomwise;
use super::constructions::{Anchors, Average, Base, FeatureMap};
use super::term::Term;
use crate::expr::PointClosure;
use crate::linalg::Matrix;
use crate::symmetry::{Action, Output, Section};

#[derive(Clone)]
pub(super) enum Node {
    Base(Base),
    Sum(Arc<Node>, Arc<Node>),
    Product(Arc<Node>, Arc<Node>),
    Scaled(f64, Arc<Node>),
    Diagonal(Vec<Arc<Node>>),
    /// The inner kernel times V diag(λ) Vᵀ, with the eigenvalues λ and the eigenvectors V.
    Coregional {
        inner: Arc<Node>,
        values: Vec<f64>,
        vectors: Matrix,
    },
    On(Arc<Node>, FeatureMap),
    Fundamental(Section, Output, Arc<Node>),
    Average(Average, Arc<Node>),
    AtomicCharges(Arc<Node>),
    Basis(PointClosure, Arc<Node>),
    Derivative {
        inner: Arc<Node>,
        div_free: bool,
    },
    Anchored(Anchors, Arc<Node>),
    Atomwise(Atomwise),
    /// The kernel of a model file, with the text that describes it.
    Stored(Arc<Form>, String),
}

impl Node {
    /// The output of a kernel on structures. It is `None` for one on points.
    pub fn property(&self) -> Option<Property> {
        match self {
            Self::Atomwise(atomwise) => Some(atomwise.property),
            Self::Sum(first, _) | Self::Scaled(_, first) => first.property(),
            Self::Stored(form, _) => form.local.as_ref().map(|local| local.property),
            _ => None,
        }
    }

    /// The terms of a kernel on structures, each with its factor.
    pub fn atomwise_terms(&self, factor: f64) -> Vec<(f64, &Atomwise)> {
        match self {
            Self::Atomwise(atomwise) => vec![(factor, atomwise)],
            Self::Sum(a, b) => [a.atomwise_terms(factor), b.atomwise_terms(factor)].concat(),
            Self::Scaled(by, inner) => inner.atomwise_terms(factor * by),
            _ => Vec::new(),
        }
    }

    /// The number of terms that it brings to a sum. A construction is one term, whatever it holds.
    pub fn terms_within_sum(&self) -> usize {
        match self {
            Self::Sum(a, b) => a.terms_within_sum() + b.terms_within_sum(),
            Self::Stored(form, description) if written_terms(description).len() > 1 => form.terms.len().max(1),
            _ => 1,
        }
    }

    /// Gives this kernel's terms their positions in a sum, in which it follows `first` others.
    pub fn place_in_sum<'a>(&self, terms: impl IntoIterator<Item = &'a mut Term>, first: usize) {
        let is_sum = self.terms_within_sum() > 1;
        for term in terms {
            term.position = if is_sum { first + term.position } else { first };
        }
    }

    /// The same kernel with the mean over atom permutations inside the section, if they leave its frame
    /// alone. All terms then share that frame, which keeps the reduction.
    pub fn with_average_inside(&self) -> Option<Self> {
        let Self::Average(average, inner) = self else { return None };
        let Self::Fundamental(section, output, base) = &**inner else { return None };
        let are_unmoved = average.output.is_trivial(Action::Atoms) && output.is_trivial(Action::Atoms);
        if !(are_unmoved && section.ignores(&average.group)) {
            return None;
        }
        let inside = Self::Average(average.of_scalars(), base.clone());
        Some(Self::Fundamental(section.clone(), output.clone(), Arc::new(inside)))
    }
}

/// The pieces of a kernel's description between the plus signs that stand outside all brackets.
pub(super) fn written_terms(description: &str) -> Vec<&str> {
    let (mut terms, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, letter) in description.char_indices() {
        match letter {
            '(' => depth += 1,
            ')' => depth -= 1,
            '+' if depth == 0 => {
                terms.push(description[start..at].trim());
                start = at + 1;
            }
            _ => {}
        }
    }
    terms.push(description[start..].trim());
    terms
}

//! A kernel as the user wrote it.

use std::ops::Range;
use std::sync::Arc;

use super::compiled::{Form, Property};
use super::constructions::atomwise::Atomwise;
use super::constructions::{Anchors, Average, Base, Derivative, FeatureMap};
use super::term::Term;
use crate::linalg::Matrix;
use crate::observation::Geometry;
use crate::parameter::{Param, Parametric};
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
    /// With the name of the construction.
    Basis(Parametric, Arc<Node>, &'static str),
    Derivative(Derivative, Arc<Node>),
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

    fn children(&self) -> Vec<&Self> {
        match self {
            Self::Base(_) | Self::Atomwise(_) | Self::Stored(..) => Vec::new(),
            Self::Sum(a, b) | Self::Product(a, b) => vec![a, b],
            Self::Diagonal(entries) => entries.iter().map(|entry| &**entry).collect(),
            Self::Scaled(_, inner)
            | Self::Coregional { inner, .. }
            | Self::On(inner, _)
            | Self::Fundamental(_, _, inner)
            | Self::Average(_, inner)
            | Self::AtomicCharges(inner)
            | Self::Basis(_, inner, _)
            | Self::Derivative(_, inner)
            | Self::Anchored(_, inner) => vec![inner],
        }
    }

    /// The parameters that it declares itself.
    pub fn own_params(&self) -> &[Param] {
        match self {
            Self::Base(base) => &base.params,
            Self::On(_, FeatureMap::Script(closure)) | Self::Basis(closure, ..) => &closure.params,
            Self::Fundamental(section, ..) => section.params(),
            _ => &[],
        }
    }

    /// Where its own values stand among all that it and the kernels inside it declare. They come last.
    pub fn own_values(&self) -> Range<usize> {
        let first = self.children().iter().map(|child| child.own_values().end).sum();
        first
            ..first
                + if let Self::Stored(form, _) = self { form.params() } else { Param::flatten(self.own_params()).len() }
    }

    /// The space that its field lives in.
    pub fn geometry(&self) -> Geometry {
        let inside = self.children().into_iter().map(Self::geometry).fold(Geometry::Flat, Geometry::joined);
        match self {
            Self::Stored(form, _) => form.geometry.clone(),
            Self::Derivative(derivative, _) => derivative.geometry.clone().joined(inside),
            Self::On(_, FeatureMap::UnitVectors) => Geometry::Sphere,
            Self::On(..) if inside != Geometry::Flat => Geometry::Unknown,
            _ => inside,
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
        let are_unmoved = average.output.is_trivial(&Action::Atoms) && output.is_trivial(&Action::Atoms);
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

//! The known functions of a prior: its mean, and the basis of its trend.

use std::sync::Arc;

use crate::error::{Result, ensure, invalid};
use crate::expr::{Algebra, Function, PointClosure, Shape, Traced};
use crate::structure::{Known, repulsion};
use crate::text;

/// A known function of the point or of the structure, with the words that describe it.
#[derive(Clone)]
pub struct Formula {
    pub name: String,
    pub closure: PointClosure,
    /// What it is for structures, if it serves those.
    pub known: Option<Known>,
    /// Whether it is known to change when the point is moved.
    pub moves_with_point: bool,
}

impl Formula {
    /// A function of the point.
    pub fn new(name: String, closure: PointClosure) -> Self {
        Self { name, closure, known: None, moves_with_point: false }
    }

    /// A function that has been traced already, for points of one dimension.
    pub fn traced(name: String, dim: usize, traced: Traced) -> Self {
        let closure = move |shape| {
            ensure!(shape == Shape::Vector(dim), "this model's mean and trend are for points with {dim} coordinates");
            Ok(traced.clone())
        };
        Self::new(name, Arc::new(closure))
    }

    /// A function that serves structures alone.
    pub fn of_structures(name: String, known: Known) -> Self {
        let refusal = invalid!("the mean or trend \"{name}\" is for structures, so it needs an atomwise kernel");
        Self { known: Some(known), ..Self::new(name, Arc::new(move |_| Err(refusal.clone()))) }
    }

    /// The repulsion of the nuclei. With the `species` of one molecule it is also a function of its coordinates.
    pub fn repulsion(name: String, unit: f64, reach: f64, species: Option<Vec<String>>) -> Self {
        let formula = Self::of_structures(name, Known::Repulsion { unit, reach });
        let Some(species) = species else { return formula };
        let closure = move |shape| {
            let atoms = species.len();
            ensure!(shape == Shape::Vector(3 * atoms), "the repulsion is that of a molecule with {atoms} atoms");
            Ok(Traced { shape: Shape::Scalar, function: repulsion::of_coordinates(&species, unit, reach)? })
        };
        Self { closure: Arc::new(closure), ..formula }
    }

    /// The basis of a constant trend, of a linear one (1, and then the coordinates), or of one in the counts of the elements.
    pub fn trend(name: &str) -> Result<Self> {
        let trends = [("constant", Some(false)), ("linear", Some(true)), ("elements", None)];
        let Some(is_linear) = text::look_up("trend", name, &trends)? else {
            return Ok(Self::of_structures(name.into(), Known::Counts));
        };
        let closure = move |shape| {
            let dim = if let (Shape::Vector(dim), true) = (shape, is_linear) { dim } else { 0 };
            let function = Function::of_point(dim, |graph, x| [&[graph.constant(1.0)], x].concat());
            Ok(Traced { shape: Shape::Vector(dim + 1), function })
        };
        Ok(Self {
            name: name.into(),
            closure: Arc::new(closure),
            known: (!is_linear).then_some(Known::Constant(1.0)),
            moves_with_point: is_linear,
        })
    }

    pub fn trace(&self, dim: usize) -> Result<Traced> {
        (self.closure)(Shape::Vector(dim))
    }
}

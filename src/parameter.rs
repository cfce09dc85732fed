//! Named parameters, lists in which some are shared, and closures that have some.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Result, ensure};
use crate::expr::{Array, Graph, Id, PointClosure, Shape};
use crate::text;

/// The values that a fit may give a parameter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    Positive,
    Real,
    Bounded(f64, f64),
    /// A constant of the formula.
    Fixed,
}

/// The scale of the data from which a fit starts a parameter that was left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// The distance between the points that its kernel sees.
    Length,
    /// The mean square of the targets.
    Variance,
}

#[derive(Clone, Debug)]
pub struct Param {
    pub name: String,
    /// The position of its base kernel, counted from the left.
    pub base: usize,
    pub values: Vec<f64>,
    pub shape: Shape,
    pub domain: Domain,
    pub from_data: Option<Scale>,
    /// All parameters with the same mark are one.
    pub mark: Option<u64>,
}

impl Param {
    pub fn new(name: &str, value: f64, domain: Domain) -> Self {
        Self {
            name: name.into(),
            base: 0,
            values: vec![value],
            shape: Shape::Scalar,
            domain,
            from_data: None,
            mark: None,
        }
    }

    /// The same parameter, as one that all its users share.
    pub fn shared(self) -> Self {
        static MARKS: AtomicU64 = AtomicU64::new(0);
        Self { mark: self.mark.or_else(|| Some(MARKS.fetch_add(1, Ordering::Relaxed))), ..self }
    }

    pub fn is_array(&self) -> bool {
        self.shape != Shape::Scalar
    }

    pub fn validate(&self) -> Result<()> {
        let (name, shown) = (&self.name, self.shown());

        ensure!(!self.values.is_empty(), "`{name}` is an empty array");
        ensure!(self.values.iter().all(|v| v.is_finite()), "`{name}` must be finite, and is {shown}");
        match self.domain {
            Domain::Positive => ensure!(
                self.values.iter().all(|&v| v > 0.0),
                "`{name}` must be positive, and is {shown}; real(value) declares a parameter of any sign"
            ),
            Domain::Bounded(low, high) => ensure!(
                self.values.iter().all(|&v| low < v && v < high) && (high - low).is_finite(),
                "`{name}` must lie strictly between the finite bounds {low} and {high}, and is {shown}"
            ),
            Domain::Real | Domain::Fixed => {}
        }
        Ok(())
    }

    pub fn shown(&self) -> String {
        match self.shape {
            Shape::Scalar => text::list(self.values.iter().map(|&v| text::number(v))),
            Shape::Vector(_) => text::numbers(&self.values),
            Shape::Matrix(_, cols) if self.values.len() <= 16 => {
                format!("[{}]", text::list(self.values.chunks(cols.max(1)).map(text::numbers)))
            }
            Shape::Matrix(..) => self.shape.to_string(),
        }
    }

    /// The values of all parameters in one list, whose indices are those of the `Param` leaves.
    pub fn flatten(params: &[Self]) -> Vec<f64> {
        params.iter().flat_map(|param| param.values.iter().copied()).collect()
    }

    /// The same parameters with the values of such a list.
    pub fn filled(params: &[Self], values: &[f64]) -> Vec<Self> {
        let mut values = values.iter().copied();
        params
            .iter()
            .map(|param| Self { values: values.by_ref().take(param.values.len()).collect(), ..param.clone() })
            .collect()
    }

    /// The same parameters with these values, as those of a fitted model. They no longer belong to other users.
    pub fn settled(params: &[Self], values: &[f64]) -> Vec<Self> {
        Self::filled(params, values).into_iter().map(|param| Self { from_data: None, mark: None, ..param }).collect()
    }
}

/// The parameters of several users, one after the other.
#[derive(Clone, Default)]
pub struct Params {
    /// A shared parameter stands where it is first used.
    pub distinct: Vec<Param>,
    /// For each value that a user has declared, its place among the values of `distinct`.
    pub places: Vec<usize>,
}

impl Params {
    pub fn of(declared: &[Param]) -> Self {
        let mut all = Self::default();
        all.append(&Self { distinct: declared.to_vec(), places: (0..Param::flatten(declared).len()).collect() }, 0);
        all
    }

    /// Appends those of further users, whose base kernels are counted from `first_base` on.
    pub fn append(&mut self, more: &Self, first_base: usize) {
        let mut places = Vec::new();
        for param in &more.distinct {
            let known = self.distinct.iter().position(|own| own.mark.is_some() && own.mark == param.mark);
            let first: usize =
                self.distinct[..known.unwrap_or(self.distinct.len())].iter().map(|own| own.values.len()).sum();
            places.extend(first..first + param.values.len());
            if known.is_none() {
                self.distinct.push(Param { base: first_base + param.base, ..param.clone() });
            }
        }
        self.places.extend(more.places.iter().map(|&place| places[place]));
    }
}

/// A closure of one point, whose `Param` leaves count the values of its parameters. A plain closure has none.
#[derive(Clone)]
pub struct Parametric {
    pub params: Vec<Param>,
    pub closure: PointClosure,
}

impl Parametric {
    /// The closure at a point of a graph, with these nodes as its parameters.
    pub fn at(&self, graph: &mut Graph, x: &[Id], params: &[Id]) -> Result<Array<Id>> {
        Ok((self.closure)(Shape::Vector(x.len()))?.at_params(graph, x, params))
    }
}

/// Fails if a name occurs twice.
pub fn require_distinct_names(params: &[Param]) -> Result<()> {
    for (k, Param { name, .. }) in params.iter().enumerate() {
        ensure!(
            params[..k].iter().all(|other| other.name != *name),
            "two parameters would both be called `{name}`; rename one"
        );
    }
    Ok(())
}

/// Fails unless a kernel or a closure can have these parameters.
pub fn require_valid(params: &[Param]) -> Result<()> {
    ensure!(
        params.iter().all(|param| param.name != "noise"),
        "`noise` is the model's own parameter; give this one another name"
    );
    params.iter().try_for_each(Param::validate)
}

//! How the outputs of a kernel transform, as far as its constructions say.

use super::compiled::{Form, Representation};
use super::constructions::{Derivative, FeatureMap};
use super::tree::{Node, written_terms};
use crate::error::{Result, bail};
use crate::linalg::{Matrix, mul_small};
use crate::observation::Geometry;
use crate::runtime::random::Random;
use crate::symmetry::{Group, Output};

/// How the outputs of `node` transform. It fails if that is a closure which a model file did not keep.
pub(super) fn of(node: &Node, dim: usize) -> Result<Option<Output>> {
    match find(node, Some(dim)) {
        Finding::Known(output, _) => Ok(Some(output)),
        Finding::Unknown => Ok(None),
        Finding::Lost => {
            bail!("the loaded model's `output` was a closure that its file lacks; set the option `output`")
        }
    }
}

/// The output, and the data with which a model file can restore it if it is a closure.
pub(super) fn to_store(node: &Node, dim: usize) -> Result<(Option<Output>, Option<Representation>)> {
    let Finding::Known(output, source) = find(node, Some(dim)) else { return Ok((None, None)) };
    let representation = match (&output, source) {
        (Output::Custom(closure), Source::Group(group)) => Representation::of(closure, &group)?,
        (Output::Custom(_), Source::Loaded(form)) => form.representation.clone(),
        _ => None,
    };
    Ok((Some(output), representation))
}

/// Whether the group of the outermost construction changes a column of outputs. Without such a group it is `false`.
pub(super) fn is_moved(node: &Node, dim: usize, value: &Matrix) -> bool {
    let Finding::Known(output, Source::Group(group)) = find(node, Some(dim)) else { return false };
    let moves = |rho: Matrix| mul_small(rho.view(), value.view()).minus(value).max_abs() > 1e-6 * value.max_abs();
    group.probes(4, &mut Random::new(0)).iter().any(|g| output.matrix(&group, g, dim, value.rows()).is_ok_and(moves))
}

enum Finding<'a> {
    Known(Output, Source<'a>),
    Unknown,
    /// It was a closure, and the model was saved without it.
    Lost,
}

/// Where an output was declared.
enum Source<'a> {
    Group(Box<Group>),
    Loaded(&'a Form),
    /// It follows from the kind of construction.
    Construction,
}

impl Finding<'_> {
    fn implied(output: Output) -> Self {
        Self::Known(output, Source::Construction)
    }

    fn is_scalar(&self) -> bool {
        matches!(self, Self::Known(Output::Scalar, _))
    }

    /// Whether a field of this kind can be taken for invariant, as a plain base kernel is.
    fn may_be_invariant(&self) -> bool {
        self.is_scalar() || matches!(self, Self::Unknown)
    }
}

/// `dim` is the dimension of the points, which is not known behind a feature map.
fn find(node: &Node, dim: Option<usize>) -> Finding<'_> {
    match node {
        Node::Base(_) | Node::Basis(..) | Node::Anchored(..) | Node::Atomwise(_) => Finding::Unknown,
        Node::Stored(form, description) => loaded(form, description),
        Node::Scaled(_, inner) => find(inner, dim),
        Node::Fundamental(section, output, inner) => match section.group(dim.unwrap_or(0)) {
            Ok(group) => declared(group, output, find(inner, dim)),
            Err(_) => Finding::implied(output.clone()),
        },
        Node::Average(average, inner) => declared(average.group.clone(), &average.output, find(inner, dim)),
        Node::Sum(a, b) => match find(a, dim) {
            Finding::Unknown => find(b, dim),
            first => first,
        },
        Node::Product(a, b) => product(find(a, dim), find(b, dim), dim),
        Node::Diagonal(entries) if entries.iter().all(|entry| find(entry, dim).is_scalar()) => {
            Finding::implied(Output::Scalar)
        }
        Node::Diagonal(_) => Finding::Unknown,
        Node::On(inner, FeatureMap::Script(_)) => find(inner, None),
        Node::On(inner, _) | Node::Coregional { inner, .. } => match find(inner, None) {
            scalar if scalar.is_scalar() => scalar,
            _ => Finding::Unknown,
        },
        Node::AtomicCharges(inner) => match find(inner, dim) {
            Finding::Lost | Finding::Known(Output::Custom(_), _) => Finding::Unknown,
            _ => Finding::implied(Output::Vector),
        },
        Node::Derivative(derivative, _) if derivative.geometry != Geometry::Flat => Finding::Unknown,
        Node::Derivative(Derivative { div_free, .. }, inner) => match (find(inner, dim), dim) {
            // The quarter turn of a gradient changes its sign in a mirror.
            (field, Some(2)) if *div_free && field.may_be_invariant() => Finding::implied(Output::Pseudovector),
            // The gradient of an invariant field turns like the point.
            (field, Some(_)) if field.may_be_invariant() => Finding::implied(Output::AtomVectors),
            _ => Finding::Unknown,
        },
    }
}

/// The output of a construction on `group`. If the group leaves both it and the inner kernel's output alone,
/// as permutations of atoms do with dipoles, the inner one also says what other groups do.
fn declared<'a>(group: Group, output: &Output, inner: Finding<'a>) -> Finding<'a> {
    match &inner {
        Finding::Known(own, _)
            if !inner.is_scalar() && own.is_trivial(&group.action) && output.is_trivial(&group.action) =>
        {
            inner
        }
        _ => Finding::Known(output.clone(), Source::Group(Box::new(group))),
    }
}

fn product<'a>(a: Finding<'a>, b: Finding<'a>, dim: Option<usize>) -> Finding<'a> {
    match (a, b) {
        (Finding::Unknown, other) | (other, Finding::Unknown) => other,
        (Finding::Known(Output::Scalar, _), other) | (other, Finding::Known(Output::Scalar, _)) => other,
        (Finding::Lost, _) | (_, Finding::Lost) => Finding::Lost,
        // One factor is a scalar kernel. It changes sign only on a line or by a closure, and is otherwise invariant.
        (Finding::Known(a, source), Finding::Known(b, _))
            if a.name() == b.name() && !matches!(a, Output::Custom(_)) && dim != Some(1) =>
        {
            Finding::Known(a, source)
        }
        _ => Finding::Unknown,
    }
}

/// A file of format 1 holds no output, but its description names that of each construction on a group.
fn loaded<'a>(form: &'a Form, description: &str) -> Finding<'a> {
    if let Some(output) = &form.output {
        return Finding::Known(output.clone(), Source::Loaded(form));
    }
    if description.contains(", custom)") {
        return Finding::Lost;
    }
    written_output(description).map_or(Finding::Unknown, Finding::implied)
}

/// The output of the first term of a description, if that is a construction on a group, or a multiple of one.
fn written_output(description: &str) -> Option<Output> {
    let term = written_terms(description)[0];
    if let Some((factor, rest)) = term.split_once(" * ")
        && factor.parse::<f64>().is_ok()
    {
        return written_output(rest.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(rest));
    }
    let arguments = ["fundamental(", "reynolds(", "haar("].into_iter().find_map(|name| term.strip_prefix(name))?;
    Output::named(arguments.strip_suffix(')')?.rsplit_once(", ")?.1).ok()
}

//! A kernel in words.

use std::fmt;

use super::constructions::FeatureMap;
use super::constructions::atomwise::Atomwise;
use super::tree::Node;
use crate::observation::Geometry;
use crate::symmetry::Output;
use crate::text;

fn factor(node: &Node) -> String {
    if matches!(node, Node::Sum(..) | Node::Product(..) | Node::Scaled(..)) {
        format!("({node})")
    } else {
        node.to_string()
    }
}

fn option(output: &Output) -> String {
    if matches!(output, Output::Vector) { String::new() } else { format!(", {}", output.name()) }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Base(base) => write!(f, "{}", base.name),
            Self::Sum(a, b) => write!(f, "{a} + {b}"),
            Self::Product(a, b) => write!(f, "{} * {}", factor(a), factor(b)),
            Self::Scaled(by, inner) => write!(f, "{} * {}", text::number(*by), factor(inner)),
            Self::Diagonal(entries) => write!(f, "diagonal([{}])", text::list(entries)),
            Self::Coregional { inner, values, .. } => write!(f, "coregional({inner}, {0} x {0})", values.len()),
            Self::On(inner, FeatureMap::LogDistances) => write!(f, "{}.on(log_distances())", factor(inner)),
            Self::On(inner, FeatureMap::InverseDistances) => write!(f, "{}.on(inverse_distances())", factor(inner)),
            Self::On(inner, FeatureMap::UnitVectors) => write!(f, "{}.on(unit_vectors())", factor(inner)),
            Self::On(inner, FeatureMap::Periodic { .. }) => write!(f, "{inner}"),
            Self::On(inner, FeatureMap::Script(_)) => write!(f, "{}.on(features)", factor(inner)),
            Self::Fundamental(section, output, inner) => write!(f, "fundamental({section}, {inner}{})", option(output)),
            Self::Average(average, inner) => {
                let name = if average.group.order().is_finite() { "reynolds" } else { "haar" };
                write!(f, "{name}({}, {inner}{})", average.group.name, option(&average.output))
            }
            Self::AtomicCharges(inner) => write!(f, "atomic_charges({inner})"),
            Self::Anchored(_, inner) => write!(f, "anchored({inner})"),
            Self::Basis(_, inner, name) => write!(f, "{name}({inner})"),
            Self::Derivative(derivative, inner) => match (&derivative.geometry, &**inner) {
                (Geometry::Sphere, Self::On(inner, _)) => write!(f, "{}({inner})", derivative.name()),
                (Geometry::Axes(axes), _) => write!(f, "{}({inner}, dims {axes:?})", derivative.name()),
                _ => write!(f, "{}({inner})", derivative.name()),
            },
            Self::Atomwise(Atomwise { environments, description, is_charges: true, .. }) => {
                write!(f, "atomwise_charges({environments}, {description})")
            }
            Self::Atomwise(Atomwise { environments, description, property, .. }) => {
                write!(f, "atomwise({environments}, {description}, {})", property.name())
            }
            Self::Stored(_, description) => f.write_str(description),
        }
    }
}

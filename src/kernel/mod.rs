//! Kernels: the algebra that builds them, and the normal form in which they are evaluated.
//!
//! A [`Kernel`] is a `tree` of `constructions`. `lowering` turns the tree into terms and reduces those to a [`Form`], which
//! `compiled` holds and evaluates. `lowering/waves` follows the same tree to make random features. A kernel on
//! structures is a sum of `atomwise` terms, whose form is one on the sites of their atoms.

mod algebra;
mod anchoring;
mod compiled;
mod constructions;
mod describe;
mod lowering;
mod output;
mod term;
mod tree;

pub use algebra::Kernel;
pub use anchoring::{anchors_for, is_indefinite};
pub use compiled::{
    Covariance, Form, InnerPoints, Local, Part, Potential, Property, Purpose, Reduction, Representation, TermFunctions,
    rotate, warn_of_kinks,
};
pub use constructions::{Average, Base, Derivative, Draw, FeatureMap, Integral, Law, PairClosure};
pub use lowering::Wave;

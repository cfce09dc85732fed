//! Format 2: several data sets of any linear observations, several noises, and a trend.

use serde::{Deserialize, Serialize};

use super::records::{self, Dataset, Form, Function, Info, Matrix, PairFunction, Param, Reduction, Traced, records};

records! {
    pub struct Model {
        pub kernel: Kernel,
        pub noises: Vec<Param>,
        pub sharing: Sharing,
        pub mean: Option<Formula>,
        pub trend: Option<Formula>,
        /// The number of outputs of the field.
        pub outputs: usize,
        pub data: Vec<Observed>,
        /// The reduction that was used, without frames, if the data did not allow the kernel's own.
        pub regrouped: Option<Reduction>,
        pub method: records::Method,
        pub inducing: Matrix,
        /// One for each independent problem.
        pub solved: Vec<Solved>,
        pub info: Info,
    }

    pub struct Kernel {
        pub description: String,
        pub form: Form,
        /// The terms of its outermost sum.
        pub terms: Vec<Term>,
        /// The name of the way in which its outputs transform.
        pub output: Option<String>,
        /// What an `output` that is a closure gives.
        pub representation: Option<Representation>,
        pub params: Vec<Param>,
    }

    pub struct Term {
        pub whole: PairFunction,
        pub parts: Vec<PairFunction>,
    }

    pub enum Representation {
        Table(Vec<(Matrix, Matrix)>),
        Formula { size: usize, rho: Traced },
    }

    pub enum Sharing { All, ByDataSet, ByOutput }

    pub struct Formula {
        pub name: String,
        pub traced: Traced,
    }

    pub struct Observed {
        /// A gap in its targets is NaN.
        pub data: Dataset,
        pub of: Quantity,
    }

    pub enum Quantity {
        Named(String),
        /// For each row, the output and the coordinates of each derivative in it, and then all their coefficients.
        Operator { partials: Vec<Vec<(usize, Vec<usize>)>>, coefficients: Function },
    }

    pub struct Solved {
        pub solver: records::Solver,
        /// The matrix that recombines the right-hand sides, if there is a trend.
        pub trend: Option<Matrix>,
        pub trend_offset: f64,
    }
}

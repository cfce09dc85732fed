//! Format 2: several data sets of any linear observations, several noises, a trend, and calibrated error bars.
//!
//! Format 3 adds the plan, any likelihood, any descriptor, learned closures and potentials. Those are fields with defaults, so these records read both.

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
        #[serde(default)]
        pub calibration: Option<Calibration>,
        /// The likelihood of format 2.
        #[serde(default)]
        pub student_t: Option<StudentT>,
        /// It is missing for Gaussian noise.
        #[serde(default)]
        pub likelihood: Option<Likelihood>,
        #[serde(default)]
        pub plan: Option<Plan>,
        #[serde(default)]
        pub fitted: Fitted,
        #[serde(default)]
        pub unit: Option<String>,
        #[serde(default)]
        pub converged: Option<bool>,
        #[serde(default)]
        pub noise_function: Option<Formula>,
        /// Those of the mean, of the noise function and of the likelihood, which follow the kernel's.
        #[serde(default)]
        pub function_params: Vec<Param>,
        /// For each problem, the waves that its paths are drawn from, if the kernel has a spectrum.
        #[serde(default)]
        pub waves: Option<Vec<Vec<records::Wave>>>,
        /// The training frame and the atom of each inducing site. It stands in for `inducing`.
        #[serde(default)]
        pub inducing_atoms: Option<Vec<(usize, usize)>>,
        #[serde(default)]
        pub novelty: Option<Novelty>,
    }

    pub struct Novelty {
        /// The training frame and the atom of each known environment.
        pub known: Vec<(usize, usize)>,
        /// The variance of some tested atoms' environments, and the squared error of their forces.
        pub samples: Vec<[f64; 2]>,
    }

    pub struct StudentT {
        pub dof: f64,
        /// The factor on the noise of each block of labels, in the order of the problems' rows.
        pub factors: Vec<f64>,
    }

    pub struct Likelihood {
        pub name: String,
        pub numbers: Vec<f64>,
        /// For each block of labels in the order of the problems' rows, the shifts of its targets and the factor on its noise.
        pub pseudo: Vec<(Vec<f64>, f64)>,
        /// It is there for the name "density".
        #[serde(default)]
        pub density: Option<Density>,
    }

    pub struct Density {
        pub name: String,
        pub targets: Option<String>,
        /// Of a label and the field, it gives the log density, and then the expected label if that is known.
        pub function: Function,
    }

    pub struct Plan {
        pub effort: String,
        pub method: String,
        pub inducing: Option<usize>,
        pub may_take_fewer: bool,
        pub subset: Option<usize>,
        pub refine: Option<String>,
        /// Its points and its inducing points.
        pub first_stage: Option<(usize, usize)>,
        pub next: Option<Box<Plan>>,
    }

    /// The options of the fit.
    #[derive(Default)]
    pub struct Fitted {
        pub leave_one_out: bool,
        pub fix: Vec<String>,
        pub priors: Vec<(String, Prior)>,
        #[serde(default)]
        pub joint_prior: Option<Function>,
        pub subset: Option<Vec<usize>>,
    }

    pub enum Prior {
        Normal { mean: f64, sd: f64 },
        LogNormal { mean: f64, sd: f64 },
        Gamma { shape: f64, rate: f64 },
        Pareto { shape: f64, scale: f64 },
        /// The log density and its derivative.
        Traced(Function),
    }

    pub struct Calibration {
        /// The consecutive points that the user asked to leave out together, unless that was left to egp.
        pub requested_run: Option<usize>,
        pub run: usize,
        /// It is empty if the training data was used.
        pub held_out: Vec<Observed>,
        /// One for each data set.
        pub sets: Vec<Option<Calibrated>>,
        /// The training points whose posterior variance stands in for that of all.
        pub pivots: Option<Vec<usize>>,
    }

    pub struct Calibrated {
        pub law: Option<Law>,
        pub variances: Vec<f64>,
        pub rmse: f64,
        pub mae: f64,
    }

    pub struct Law {
        pub weights: [f64; 4],
        pub knots: Vec<(f64, f64)>,
        pub dof: f64,
        pub forbidden_variance: Option<f64>,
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
        /// It is there for a kernel on structures, whose `form` is that on the sites of atoms.
        #[serde(default)]
        pub local: Option<Local>,
        #[serde(default)]
        pub geometry: records::Geometry,
        /// For each term that has a potential, its scalar kernel and the operator that gives the term's outputs and then the potential.
        #[serde(default)]
        pub potentials: Vec<Option<(PairFunction, records::Operator)>>,
    }

    pub struct Local {
        pub elements: Vec<String>,
        /// The power spectra of format 2.
        pub expansions: Vec<Expansion>,
        #[serde(default)]
        pub descriptors: Vec<Descriptor>,
        pub has_arms: bool,
        pub output: String,
        /// That of each part.
        pub ranks: Vec<String>,
        /// For each part, the places of the parameters that scale it alone.
        pub weights: Vec<Vec<usize>>,
    }

    /// Each kind of descriptor says what its numbers and its functions are.
    pub struct Descriptor {
        pub name: String,
        pub numbers: Vec<Matrix>,
        pub functions: Vec<Function>,
    }

    pub struct Expansion {
        pub cutoff: f64,
        pub angular: usize,
        pub radial: Function,
        /// Those that it has a basis for.
        pub ranks: Vec<String>,
        pub invariant_mixing: [Mixing; 2],
        pub basis_mixing: [Mixing; 2],
    }

    pub enum Mixing {
        Picked(Vec<(usize, f64)>),
        Combined(Matrix),
    }

    pub struct Structure {
        /// They are separated by spaces.
        pub species: String,
        /// A column for each atom.
        pub positions: Matrix,
        /// Its vectors, and whether it repeats along each.
        pub cell: Option<([[f64; 3]; 3], [bool; 3])>,
        pub charge: f64,
        #[serde(default)]
        pub charge_source: Option<ChargeSource>,
    }

    pub enum ChargeSource {
        Unread(String, f64),
        Read(String),
        Given,
    }

    pub enum Known {
        Constant(f64),
        Counts,
        ChargeAtCentroid(f64),
        Repulsion { unit: f64, reach: f64 },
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
        /// It is there for a model of points.
        pub traced: Option<Traced>,
        /// It is there for a model of structures.
        #[serde(default)]
        pub known: Option<Known>,
    }

    pub struct Observed {
        /// A gap in its targets is NaN.
        pub data: Dataset,
        pub of: Quantity,
        /// The frames, if they differ in their atoms, or have cells or charges.
        #[serde(default)]
        pub structures: Option<Vec<Structure>>,
        /// Whether the targets belong to the atoms.
        #[serde(default)]
        pub of_atoms: bool,
        #[serde(default)]
        pub weights: Option<Vec<f64>>,
        /// The numbers by which messages call the points.
        #[serde(default)]
        pub numbers: Option<Vec<usize>>,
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

impl From<StudentT> for Likelihood {
    fn from(StudentT { dof, factors }: StudentT) -> Self {
        let pseudo = factors.into_iter().map(|factor| (Vec::new(), factor)).collect();
        Self { name: "student_t".into(), numbers: vec![dof], pseudo, density: None }
    }
}

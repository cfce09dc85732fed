//! The parts of a model file that all versions share.
//!
//! The names of fields and cases are the keys in the file, so none may be renamed or removed. A new case, or a
//! new field with a default, leaves old files readable.

use serde::{Deserialize, Serialize};

/// Declares types that can be written to a file and read from one.
macro_rules! records {
    ($($item:item)*) => { $(#[derive(Serialize, Deserialize)] $item)* };
}
pub(super) use records;

records! {
    /// Little-endian doubles, column by column.
    pub struct Matrix {
        pub rows: usize,
        pub cols: usize,
        #[serde(with = "serde_bytes")]
        pub data: Vec<u8>,
    }

    pub struct Cholesky {
        /// The factor, or from format 2 on one column that holds the pieces that `lengths` describes.
        pub l: Matrix,
        pub jitter: f64,
        /// For each column of the factor, its entries from the diagonal to the last one that is not zero.
        #[serde(default)]
        pub lengths: Vec<usize>,
    }

    pub struct LeastSquares {
        pub precision: Cholesky,
        pub weights: Matrix,
    }

    pub enum Side { Left, Right }

    pub enum Leaf {
        Param(usize),
        Input(Side, usize),
        Element(Side, usize),
        Weight(usize),
    }

    pub enum Unary { Abs, Sign, Floor, Sqrt, Reciprocal, Exp, Ln, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh, Erf }

    pub enum Binary { Add, Sub, Mul, Div, Pow, Min, Max, Atan2, Less, LessOrEqual, Matern(u8, u8) }

    /// Its operands are the indices of earlier nodes.
    pub enum Node {
        /// The bits of a double.
        Const(u64),
        Leaf(Leaf),
        Unary(Unary, u32),
        Binary(Binary, u32, u32),
        Select(u32, u32, u32),
        SqDist(Vec<(u32, u32)>),
        Dot(Vec<(u32, u32)>),
    }

    pub struct Function {
        pub nodes: Vec<Node>,
        pub outputs: Vec<u32>,
    }

    pub enum Shape {
        Scalar,
        Vector(usize),
        Matrix(usize, usize),
    }

    pub struct Traced {
        pub shape: Shape,
        pub function: Function,
    }

    pub struct Elements {
        pub slots: Vec<usize>,
        pub values: Matrix,
    }

    pub struct Summand {
        pub block: Function,
        pub left: Elements,
        pub right: Elements,
    }

    pub struct PairFunction {
        pub shape: (usize, usize),
        pub summands: Vec<Summand>,
        pub params: usize,
        pub dim: usize,
    }

    pub enum Action {
        Space,
        Atoms,
        Kinds { kinds: Vec<String>, width: Option<usize> },
        Joint(Vec<(Action, usize)>),
    }

    pub struct Operator {
        pub outputs: usize,
        /// For each row, each of its terms as an output and the coordinates that it is differentiated by.
        pub partials: Vec<Vec<(usize, Vec<usize>)>>,
        pub coefficients: Function,
    }

    pub struct Element {
        pub action: Action,
        pub matrix: Matrix,
        pub shift: Vec<f64>,
    }

    pub enum Guard {
        Defect { measure: Function, limit: f64, error: String, warning: Option<(f64, String)> },
        Orbit { project: Function, moves: Vec<Element> },
    }

    pub enum Purpose {
        Base(usize),
        Guard(Guard),
    }

    pub struct InnerPoints {
        pub points: Function,
        pub elements: Elements,
        pub purpose: Purpose,
    }

    pub enum Reduction { Shared, Diagonal, Full }

    pub struct Form {
        pub dim: usize,
        pub outputs: Option<usize>,
        pub reduction: Reduction,
        pub whole: PairFunction,
        pub parts: Vec<PairFunction>,
        pub frame: Option<Function>,
        pub region: Option<Function>,
        #[serde(rename = "taps")]
        pub inner_points: Vec<InnerPoints>,
        pub bases: usize,
        pub slots: usize,
    }

    pub enum Domain {
        Positive,
        Real,
        Bounded(f64, f64),
        Fixed,
    }

    pub enum Scale { Length, Variance }

    #[derive(Default)]
    pub enum Geometry { #[default] Flat, Axes(Vec<usize>), Sphere, Unknown }

    pub struct Param {
        pub name: String,
        pub base: usize,
        pub values: Vec<f64>,
        pub is_array: bool,
        pub domain: Domain,
        pub from_data: Option<Scale>,
        /// It is there for a matrix, whose values run row by row.
        #[serde(default)]
        pub columns: Option<usize>,
    }

    pub struct Dataset {
        pub x: Matrix,
        pub y: Matrix,
        pub noise: Option<Vec<f64>>,
        pub species: Vec<String>,
    }

    pub struct Pcg {
        pub rank: Option<usize>,
        #[serde(default)]
        pub inducing: Option<usize>,
        #[serde(default)]
        pub for_variances: Option<[usize; 2]>,
        pub tolerance: f64,
        pub max_iterations: usize,
        pub probes: usize,
        pub seed: u64,
        pub may_factorise: bool,
    }

    pub enum Family {
        Sor,
        Dtc,
        Vfe,
        Fitc,
        Pitc(usize),
    }

    pub enum Amount {
        Count(usize),
        Share(f64),
    }

    pub struct Svgp {
        pub batch: Amount,
        pub epochs: usize,
        pub natural_steps: usize,
        pub natural_rate: Option<f64>,
        pub adam_steps: usize,
        pub adam_rate: f64,
        pub exclude_inducing: bool,
        pub seed: u64,
    }

    pub enum Law { Rbf, Matern12, Matern32, Matern52, RationalQuadratic, Matern }

    pub struct Draw {
        pub law: Law,
        pub alpha: f64,
        pub dim: usize,
    }

    pub struct Wave {
        pub function: PairFunction,
        pub draw: Draw,
        /// Format 1 does not have it.
        #[serde(default)]
        pub term: usize,
    }

    /// Each wave with its draws.
    pub struct Features(pub Vec<(Wave, Matrix)>);

    pub enum Method {
        Auto,
        Exact,
        Sod,
        Pcg(Pcg),
        Sparse(Family),
        /// With the points of the data that are inducing points.
        Svgp(Svgp, Vec<usize>),
        Rff(Vec<Features>),
        /// With the nodes on each axis, or 0 if the user gave none.
        Ski(usize, Pcg),
    }

    pub struct Basis {
        pub z: Matrix,
        pub rows: Option<Vec<usize>>,
        pub factor: Cholesky,
    }

    pub enum Solver {
        Dense { alpha: Matrix, objective: f64 },
        /// That of `svgp` has no family.
        /// From format 2 on, `misfit` and `ranks` let it take in more rows.
        Sparse {
            basis: Basis,
            fit: LeastSquares,
            family: Option<Family>,
            #[serde(default)] misfit: Option<f64>,
            #[serde(default)] ranks: Vec<(usize, usize)>,
            /// L⁻ᵀ w. From format 3 on it may stand in for the basis, which is then empty and follows from the inducing points.
            #[serde(default)] coefficients: Option<Matrix>,
        },
        /// The mean alone, by its weights on the inducing points.
        OnlyMean { weights: Matrix },
        Features { features: Features, fit: LeastSquares },
        /// That of `ski` has a grid. From format 2 on, `sides` has the nodes on each of its axes.
        Iterative { settings: Pcg, grid: Option<usize>, #[serde(default)] sides: Vec<usize>, alpha: Matrix },
    }

    pub struct Report {
        pub objective: Option<f64>,
        pub jitter: f64,
        pub rank: usize,
        pub iterations: usize,
        pub residual: f64,
        pub on_gpu: bool,
    }

    pub struct Usage {
        pub seconds: f64,
        pub peak_bytes: u64,
    }

    pub struct Info {
        pub report: Report,
        pub steps: usize,
        pub usage: Usage,
    }
}

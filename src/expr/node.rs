//! The operations that a graph is made of.

/// A node of one graph. Operands have smaller ids than their users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub(super) u32);

impl Id {
    /// The node at this index. [`super::Function::new`] checks that there is one.
    pub fn new(index: u32) -> Self {
        Self(index)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Which argument of a kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    Left,
    Right,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Leaf {
    Param(usize),
    /// A coordinate of one of the two points.
    Input(Side, usize),
    /// A number that describes the group element of a group sum, such as an entry of its matrix.
    Element(Side, usize),
    /// An entry of the block of weights that a derivative is contracted with.
    Weight(usize),
}

/// [`Unary::Reciprocal`] is zero below this magnitude, so that its fifth power stays finite.
pub const RECIPROCAL_CUTOFF: f64 = 1e-50;
/// The inner product of a unit vector with itself is this close to 1, so [`Unary::Acos`] takes it for 1.
pub const COSINE_ROUNDING: f64 = 2e-15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Abs,
    Sign,
    Floor,
    Sqrt,
    /// 1 / a, but 0 at 0. The chain rule uses it where, at distance zero, it multiplies a factor that is 0.
    Reciprocal,
    Exp,
    Ln,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Erf,
}

impl Unary {
    pub fn apply(self, a: f64) -> f64 {
        match self {
            Self::Abs => a.abs(),
            Self::Sign if a == 0.0 => 0.0,
            Self::Sign => a.signum(),
            Self::Floor => a.floor(),
            Self::Sqrt => a.sqrt(),
            Self::Reciprocal if a.abs() < RECIPROCAL_CUTOFF => 0.0,
            Self::Reciprocal => a.recip(),
            Self::Exp => a.exp(),
            Self::Ln => a.ln(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos if (a.abs() - 1.0).abs() < COSINE_ROUNDING => a.signum().acos(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Erf => libm::erf(a),
        }
    }
}

/// Comparisons give 1 or 0. `Min` and `Max` pass a NaN on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    Atan2,
    Less,
    LessOrEqual,
    /// The integral of `matern.rs` at ν and s, differentiated so often by ν and so often by s.
    Matern(u8, u8),
}

impl Binary {
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Atan2 => a.atan2(b),
            Self::Less => f64::from(a < b),
            Self::LessOrEqual => f64::from(a <= b),
            Self::Matern(by_order, by_square) => super::matern::integral(a, b, by_order, by_square),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of a double.
    Const(u64),
    Leaf(Leaf),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// The second operand where the first is not zero, else the third.
    Select(Id, Id, Id),
    /// Σ (a − b)², where no a depends on the right point and no b on the left.
    SqDist(Vec<(Id, Id)>),
    /// Σ a b, with the same condition.
    Dot(Vec<(Id, Id)>),
}

impl Node {
    pub fn operands(&self) -> Vec<Id> {
        match *self {
            Self::Const(_) | Self::Leaf(_) => Vec::new(),
            Self::Unary(_, a) => vec![a],
            Self::Binary(_, a, b) => vec![a, b],
            Self::Select(condition, a, b) => vec![condition, a, b],
            Self::SqDist(ref pairs) | Self::Dot(ref pairs) => pairs.iter().flat_map(|&(a, b)| [a, b]).collect(),
        }
    }

    /// The same operation on other operands.
    pub(super) fn with_operands(&self, new: impl Fn(Id) -> Id) -> Self {
        let new_pairs = |pairs: &[(Id, Id)]| pairs.iter().map(|&(a, b)| (new(a), new(b))).collect();
        match *self {
            Self::Const(_) | Self::Leaf(_) => self.clone(),
            Self::Unary(op, a) => Self::Unary(op, new(a)),
            Self::Binary(op, a, b) => Self::Binary(op, new(a), new(b)),
            Self::Select(condition, a, b) => Self::Select(new(condition), new(a), new(b)),
            Self::SqDist(ref pairs) => Self::SqDist(new_pairs(pairs)),
            Self::Dot(ref pairs) => Self::Dot(new_pairs(pairs)),
        }
    }
}

/// The kinds of leaf that a node depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Deps {
    /// Whether it depends on the left point or on its group element.
    pub left: bool,
    pub right: bool,
    /// Whether it depends on the coordinates of a point.
    pub input: bool,
    pub element: bool,
    pub param: bool,
}

impl Deps {
    pub(super) fn of(leaf: Leaf) -> Self {
        let none = Self::default();
        let on = |side| Self { left: side == Side::Left, right: side == Side::Right, ..none };
        match leaf {
            Leaf::Param(_) => Self { param: true, ..none },
            Leaf::Input(side, _) => Self { input: true, ..on(side) },
            Leaf::Element(side, _) => Self { element: true, ..on(side) },
            Leaf::Weight(_) => Self { left: true, right: true, ..none },
        }
    }

    pub(super) fn union(self, other: Self) -> Self {
        Self {
            left: self.left || other.left,
            right: self.right || other.right,
            input: self.input || other.input,
            element: self.element || other.element,
            param: self.param || other.param,
        }
    }

    /// Whether it is the same for every pair of points.
    pub fn is_uniform(self) -> bool {
        !self.left && !self.right
    }

    /// Whether it depends on exactly one of the two points.
    pub fn is_one_sided(self) -> bool {
        self.left != self.right
    }

    pub fn is_on(self, side: Side) -> bool {
        if side == Side::Left { self.left } else { self.right }
    }

    /// Whether it depends on both points.
    pub fn is_pair(self) -> bool {
        self.left && self.right
    }
}

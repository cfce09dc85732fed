//! Between the records of a file and the types of the layers below `inference`.
//! Reading checks whatever could otherwise index out of range.

use std::sync::Arc;

use super::records;
use crate::backend::{Elements, PairFunction, Summand};
use crate::data::Amount;
use crate::error::{Error, Result, ensure};
use crate::expr::{Binary, Function, Id, Leaf, Node, Operator, Partial, Shape, Side, Traced, Unary};
use crate::kernel::{Draw, InnerPoints, Law, Purpose, Reduction, Wave};
use crate::linalg::{Cholesky, LeastSquares, Matrix};
use crate::observation::Geometry;
use crate::parameter::{Domain, Param, Scale};
use crate::symmetry::{Action, Element, Guard, Kind};
use crate::text;

/// Converts both ways between two enums that have the same cases.
macro_rules! same_cases {
    ($($name:ident { $($case:ident $(($($field:ident),*))?),* })*) => {$(
        impl From<$name> for records::$name {
            fn from(value: $name) -> Self {
                match value {
                    $($name::$case $(($($field),*))? => Self::$case $(($($field.into()),*))?,)*
                }
            }
        }

        impl From<records::$name> for $name {
            fn from(record: records::$name) -> Self {
                match record {
                    $(records::$name::$case $(($($field),*))? => Self::$case $(($($field.into()),*))?,)*
                }
            }
        }
    )*};
}

same_cases! {
    Side { Left, Right }
    Leaf { Param(k), Input(side, k), Element(side, k), Weight(k) }
    Unary { Abs, Sign, Floor, Sqrt, Reciprocal, Exp, Ln, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh, Erf }
    Binary { Add, Sub, Mul, Div, Pow, Min, Max, Atan2, Less, LessOrEqual, Matern(by_order, by_square) }
    Shape { Scalar, Vector(size), Matrix(rows, cols) }
Reduction { Shared, Diagonal, Full }
    Domain { Positive, Real, Bounded(low, high), Fixed }
    Scale { Length, Variance }
    Geometry { Flat, Axes(axes), Sphere, Unknown }
    Amount { Count(count), Share(share) }
    Law { Rbf, Matern12, Matern32, Matern52, RationalQuadratic, Matern }
}

impl From<&Matrix> for records::Matrix {
    fn from(matrix: &Matrix) -> Self {
        let data = matrix.data().iter().flat_map(|value| value.to_le_bytes()).collect();
        Self { rows: matrix.rows(), cols: matrix.cols(), data }
    }
}

impl TryFrom<records::Matrix> for Matrix {
    type Error = Error;

    fn try_from(records::Matrix { rows, cols, data }: records::Matrix) -> Result<Self> {
        let bytes = rows.checked_mul(cols).and_then(|size| size.checked_mul(8));
        ensure!(bytes == Some(data.len()), "a matrix has the wrong number of entries");
        Ok(Self::from_columns(rows, cols, data.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect()))
    }
}

impl TryFrom<&Cholesky> for records::Cholesky {
    type Error = Error;

    fn try_from(factor: &Cholesky) -> Result<Self> {
        factor.l().with_view(|l| {
            let (mut data, mut lengths) = (Vec::new(), Vec::new());
            for j in 0..factor.size() {
                let end = (j..factor.size()).rfind(|&i| l[(i, j)] != 0.0).map_or(j, |last| last + 1);
                data.extend((j..end).flat_map(|i| l[(i, j)].to_le_bytes()));
                lengths.push(end - j);
            }
            Self { l: records::Matrix { rows: lengths.iter().sum(), cols: 1, data }, jitter: factor.jitter(), lengths }
        })
    }
}

impl TryFrom<records::Cholesky> for Cholesky {
    type Error = Error;

    fn try_from(records::Cholesky { l, jitter, lengths }: records::Cholesky) -> Result<Self> {
        let (entries, size) = (Matrix::try_from(l)?, lengths.len());
        if size == 0 {
            ensure!(entries.rows() == entries.cols(), "a factor is not square");
            return Ok(Self::from_jittered_factor(entries, jitter));
        }
        let fits = lengths.iter().enumerate().all(|(j, &length)| length <= size - j);
        ensure!(
            fits && lengths.iter().sum::<usize>() == entries.data().len(),
            "a factor has the wrong number of entries"
        );
        crate::runtime::memory::require(0.5 * (size as f64).powi(2), "the model", "use a machine with more memory")?;
        let (mut l, mut rest) = (Matrix::zeros(size, size), entries.data());
        for (j, length) in lengths.into_iter().enumerate() {
            l.col_mut(j)[j..j + length].copy_from_slice(rest.split_off(..length).unwrap_or_default());
        }
        Ok(Self::from_jittered_factor(l, jitter))
    }
}

impl TryFrom<&LeastSquares> for records::LeastSquares {
    type Error = Error;

    fn try_from(fit: &LeastSquares) -> Result<Self> {
        Ok(Self { precision: (&fit.precision).try_into()?, weights: (&fit.weights).into() })
    }
}

impl TryFrom<records::LeastSquares> for LeastSquares {
    type Error = Error;

    fn try_from(record: records::LeastSquares) -> Result<Self> {
        Ok(Self { precision: record.precision.try_into()?, weights: record.weights.try_into()? })
    }
}

impl From<&Function> for records::Function {
    fn from(function: &Function) -> Self {
        let index = |id: &Id| id.index() as u32;
        let pairs = |pairs: &[(Id, Id)]| pairs.iter().map(|(a, b)| (index(a), index(b))).collect();
        let node = |node: &Node| match node {
            Node::Const(bits) => records::Node::Const(*bits),
            Node::Leaf(leaf) => records::Node::Leaf((*leaf).into()),
            Node::Unary(op, a) => records::Node::Unary((*op).into(), index(a)),
            Node::Binary(op, a, b) => records::Node::Binary((*op).into(), index(a), index(b)),
            Node::Select(condition, a, b) => records::Node::Select(index(condition), index(a), index(b)),
            Node::SqDist(own) => records::Node::SqDist(pairs(own)),
            Node::Dot(own) => records::Node::Dot(pairs(own)),
        };
        Self {
            nodes: function.nodes().iter().map(node).collect(),
            outputs: function.output_ids().iter().map(index).collect(),
        }
    }
}

impl TryFrom<records::Function> for Function {
    type Error = Error;

    fn try_from(records::Function { nodes, outputs }: records::Function) -> Result<Self> {
        let pairs = |pairs: Vec<(u32, u32)>| pairs.into_iter().map(|(a, b)| (Id::new(a), Id::new(b))).collect();
        let node = |node: records::Node| match node {
            records::Node::Const(bits) => Node::Const(bits),
            records::Node::Leaf(leaf) => Node::Leaf(leaf.into()),
            records::Node::Unary(op, a) => Node::Unary(op.into(), Id::new(a)),
            records::Node::Binary(op, a, b) => Node::Binary(op.into(), Id::new(a), Id::new(b)),
            records::Node::Select(condition, a, b) => Node::Select(Id::new(condition), Id::new(a), Id::new(b)),
            records::Node::SqDist(own) => Node::SqDist(pairs(own)),
            records::Node::Dot(own) => Node::Dot(pairs(own)),
        };
        Self::new(nodes.into_iter().map(node).collect(), outputs.into_iter().map(Id::new).collect())
    }
}

impl From<&Traced> for records::Traced {
    fn from(traced: &Traced) -> Self {
        Self { shape: traced.shape.into(), function: (&traced.function).into() }
    }
}

impl TryFrom<records::Traced> for Traced {
    type Error = Error;

    fn try_from(record: records::Traced) -> Result<Self> {
        Ok(Self { shape: record.shape.into(), function: record.function.try_into()? })
    }
}

impl From<&Elements> for records::Elements {
    fn from(elements: &Elements) -> Self {
        Self { slots: elements.slots().to_vec(), values: elements.values().into() }
    }
}

impl TryFrom<records::Elements> for Elements {
    type Error = Error;

    fn try_from(record: records::Elements) -> Result<Self> {
        Self::from_parts(record.slots, record.values.try_into()?)
    }
}

impl From<&Arc<PairFunction>> for records::PairFunction {
    fn from(function: &Arc<PairFunction>) -> Self {
        let summand = |Summand { block, left, right }: &Summand| records::Summand {
            block: block.into(),
            left: left.into(),
            right: right.into(),
        };
        let summands = function.summands.iter().map(summand).collect();
        Self { shape: function.shape, summands, params: function.params, dim: function.dim }
    }
}

impl TryFrom<records::PairFunction> for Arc<PairFunction> {
    type Error = Error;

    fn try_from(records::PairFunction { shape, summands, params, dim }: records::PairFunction) -> Result<Self> {
        let summand = |records::Summand { block, left, right }| {
            ensure!(
                shape.0.checked_mul(shape.1) == Some(block.outputs.len()),
                "a block has the wrong number of entries"
            );
            Ok(Summand { block: block.try_into()?, left: left.try_into()?, right: right.try_into()? })
        };
        Ok(Self::new(PairFunction::new(shape, summands.into_iter().map(summand).collect::<Result<_>>()?, params, dim)))
    }
}

impl From<&Action> for records::Action {
    fn from(action: &Action) -> Self {
        match action {
            Action::Space => Self::Space,
            Action::Atoms => Self::Atoms,
            Action::Kinds { kinds, width } => {
                Self::Kinds { kinds: kinds.iter().map(|kind| kind.name().into()).collect(), width: *width }
            }
            Action::Joint(factors) => Self::Joint(factors.iter().map(|(own, size)| (own.into(), *size)).collect()),
        }
    }
}

impl TryFrom<records::Action> for Action {
    type Error = Error;

    fn try_from(record: records::Action) -> Result<Self> {
        Ok(match record {
            records::Action::Space => Self::Space,
            records::Action::Atoms => Self::Atoms,
            records::Action::Kinds { kinds, width } => Self::Kinds {
                kinds: kinds.iter().map(|name| text::look_up("kind", name, &Kind::NAMED)).collect::<Result<_>>()?,
                width,
            },
            records::Action::Joint(factors) => {
                Self::Joint(factors.into_iter().map(|(own, size)| Ok((own.try_into()?, size))).collect::<Result<_>>()?)
            }
        })
    }
}

impl From<&Operator> for records::Operator {
    fn from(Operator { outputs, partials, coefficients }: &Operator) -> Self {
        let row = |row: &Vec<Partial>| row.iter().map(|partial| (partial.output, partial.by.clone())).collect();
        Self { outputs: *outputs, partials: partials.iter().map(row).collect(), coefficients: coefficients.into() }
    }
}

impl TryFrom<records::Operator> for Operator {
    type Error = Error;

    fn try_from(records::Operator { outputs, partials, coefficients }: records::Operator) -> Result<Self> {
        let row = |row: Vec<(usize, Vec<usize>)>| row.iter().map(|(output, by)| Partial::new(*output, by)).collect();
        Ok(Self { outputs, partials: partials.into_iter().map(row).collect(), coefficients: coefficients.try_into()? })
    }
}

impl From<&Guard> for records::Guard {
    fn from(guard: &Guard) -> Self {
        let element = |Element { action, matrix, shift }: &Element| records::Element {
            action: action.into(),
            matrix: matrix.into(),
            shift: shift.clone(),
        };
        match guard {
            Guard::Defect { measure, limit, error, warning } => {
                Self::Defect { measure: measure.into(), limit: *limit, error: error.clone(), warning: warning.clone() }
            }
            Guard::Orbit { project, moves } => {
                Self::Orbit { project: project.into(), moves: moves.iter().map(element).collect() }
            }
        }
    }
}

impl TryFrom<records::Guard> for Guard {
    type Error = Error;

    fn try_from(record: records::Guard) -> Result<Self> {
        let element = |records::Element { action, matrix, shift }| {
            Ok(Element { action: Action::try_from(action)?, matrix: matrix.try_into()?, shift })
        };
        Ok(match record {
            records::Guard::Defect { measure, limit, error, warning } => {
                Self::Defect { measure: measure.try_into()?, limit, error, warning }
            }
            records::Guard::Orbit { project, moves } => Self::Orbit {
                project: project.try_into()?,
                moves: moves.into_iter().map(element).collect::<Result<_>>()?,
            },
        })
    }
}

impl From<&InnerPoints> for records::InnerPoints {
    fn from(InnerPoints { points, elements, purpose }: &InnerPoints) -> Self {
        let purpose = match purpose {
            Purpose::Base(base) => records::Purpose::Base(*base),
            Purpose::Guard(guard) => records::Purpose::Guard(guard.into()),
        };
        Self { points: points.into(), elements: elements.into(), purpose }
    }
}

impl TryFrom<records::InnerPoints> for InnerPoints {
    type Error = Error;

    fn try_from(records::InnerPoints { points, elements, purpose }: records::InnerPoints) -> Result<Self> {
        let purpose = match purpose {
            records::Purpose::Base(base) => Purpose::Base(base),
            records::Purpose::Guard(guard) => Purpose::Guard(guard.try_into()?),
        };
        Ok(Self { points: points.try_into()?, elements: elements.try_into()?, purpose })
    }
}

impl From<&Param> for records::Param {
    fn from(param: &Param) -> Self {
        let Param { name, base, values, shape, domain, from_data, .. } = param.clone();
        let columns = if let Shape::Matrix(_, columns) = shape { Some(columns) } else { None };
        Self {
            name,
            base,
            values,
            is_array: param.is_array(),
            columns,
            domain: domain.into(),
            from_data: from_data.map(Into::into),
        }
    }
}

impl From<records::Param> for Param {
    fn from(records::Param { name, base, values, is_array, columns, domain, from_data }: records::Param) -> Self {
        let shape = match columns.filter(|&columns| columns > 0 && values.len().is_multiple_of(columns)) {
            Some(columns) => Shape::Matrix(values.len() / columns, columns),
            None if is_array => Shape::Vector(values.len()),
            None => Shape::Scalar,
        };
        Self { name, base, values, shape, domain: domain.into(), from_data: from_data.map(Into::into), mark: None }
    }
}

impl From<&Wave> for records::Wave {
    fn from(Wave { function, draw, term }: &Wave) -> Self {
        let draw = records::Draw { law: draw.law.into(), alpha: draw.alpha, dim: draw.dim };
        Self { function: function.into(), draw, term: *term }
    }
}

impl TryFrom<records::Wave> for Wave {
    type Error = Error;

    fn try_from(records::Wave { function, draw, term }: records::Wave) -> Result<Self> {
        let draw = Draw { law: draw.law.into(), alpha: draw.alpha, dim: draw.dim };
        Ok(Self { function: function.try_into()?, draw, term })
    }
}

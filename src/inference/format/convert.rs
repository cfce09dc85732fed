//! Between the records of a file and the types of the layers below `inference`.
//! Reading checks whatever could otherwise index out of range.

use std::sync::Arc;

use super::lists::{record_all, restore_all};
use super::{records, v2};
use crate::backend::{Elements, PairFunction, Summand};
use crate::data::{Amount, Dataset};
use crate::error::{Error, Result, ensure};
use crate::expr::{Binary, Function, Id, Leaf, Node, Operator, Partial, Shape, Side, Traced, Unary};
use crate::kernel::{
    Domain, Draw, Form, InnerPoints, Kernel, Law, Param, Purpose, Reduction, Representation, Scale, TermFunctions, Wave,
};
use crate::linalg::{Cholesky, LeastSquares, Matrix};
use crate::observation::Quantity;
use crate::symmetry::{Action, Element, Guard, Output};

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
    Binary { Add, Sub, Mul, Div, Pow, Min, Max, Atan2, Less, LessOrEqual }
    Shape { Scalar, Vector(size), Matrix(rows, cols) }
    Action { Space, Atoms }
    Reduction { Shared, Diagonal, Full }
    Domain { Positive, Real, Bounded(low, high), Fixed }
    Scale { Length, Variance }
    Amount { Count(count), Share(share) }
    Law { Rbf, Matern12, Matern32, Matern52, RationalQuadratic }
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

impl From<&Cholesky> for records::Cholesky {
    fn from(factor: &Cholesky) -> Self {
        let (l, mut data, mut lengths) = (factor.l(), Vec::new(), Vec::new());
        for j in 0..factor.size() {
            let end = (j..factor.size()).rfind(|&i| l[(i, j)] != 0.0).map_or(j, |last| last + 1);
            data.extend((j..end).flat_map(|i| l[(i, j)].to_le_bytes()));
            lengths.push(end - j);
        }
        Self { l: records::Matrix { rows: lengths.iter().sum(), cols: 1, data }, jitter: factor.jitter(), lengths }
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

impl From<&LeastSquares> for records::LeastSquares {
    fn from(fit: &LeastSquares) -> Self {
        Self { precision: (&fit.precision).into(), weights: (&fit.weights).into() }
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

impl From<&Guard> for records::Guard {
    fn from(guard: &Guard) -> Self {
        let element = |Element { action, matrix, shift }: &Element| records::Element {
            action: (*action).into(),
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
            Ok(Element { action: action.into(), matrix: matrix.try_into()?, shift })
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
        let Param { name, base, values, is_array, domain, from_data } = param.clone();
        Self { name, base, values, is_array, domain: domain.into(), from_data: from_data.map(Into::into) }
    }
}

impl From<records::Param> for Param {
    fn from(records::Param { name, base, values, is_array, domain, from_data }: records::Param) -> Self {
        Self { name, base, values, is_array, domain: domain.into(), from_data: from_data.map(Into::into) }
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

impl v2::Kernel {
    /// The kernel as it has been compiled.
    pub fn record(kernel: &Kernel, form: &Form) -> Result<Self> {
        let term = |term: &TermFunctions| v2::Term { whole: (&term.whole).into(), parts: record_all(&term.parts) };
        let representation = form.representation.as_ref().map(|representation| match representation {
            Representation::Table(table) => {
                v2::Representation::Table(table.iter().map(|(g, rho)| (g.into(), rho.into())).collect())
            }
            Representation::Formula { size, rho } => v2::Representation::Formula { size: *size, rho: rho.into() },
        });
        Ok(Self {
            description: kernel.structure(),
            form: records::Form {
                dim: form.dim,
                outputs: form.outputs,
                reduction: form.reduction.into(),
                whole: (&form.whole).into(),
                parts: record_all(&form.parts),
                frame: form.frame.as_ref().map(Into::into),
                region: form.region.as_ref().map(Into::into),
                inner_points: record_all(&form.inner_points),
                bases: form.bases,
                slots: form.slots,
            },
            terms: form.terms.iter().map(term).collect(),
            output: form.output.as_ref().map(|output| output.name().into()),
            representation,
            params: record_all(kernel.own_params()),
            local: form.local.as_deref().map(Into::into),
        })
    }

    pub fn restore(self) -> Result<Kernel> {
        let Self { description, form, terms, output, representation, params, local } = self;
        let term =
            |v2::Term { whole, parts }| Ok(TermFunctions { whole: whole.try_into()?, parts: restore_all(parts)? });
        let representation = match representation {
            Some(v2::Representation::Table(table)) => {
                let entry = |(g, rho): (records::Matrix, records::Matrix)| Ok((g.try_into()?, rho.try_into()?));
                Some(Representation::Table(table.into_iter().map(entry).collect::<Result<_>>()?))
            }
            Some(v2::Representation::Formula { size, rho }) => {
                Some(Representation::Formula { size, rho: rho.try_into()? })
            }
            None => None,
        };
        let named_output = output.and_then(|name| Output::named(&name).ok());
        let form = Form {
            dim: form.dim,
            outputs: form.outputs,
            reduction: form.reduction.into(),
            whole: form.whole.try_into()?,
            parts: restore_all(form.parts)?,
            terms: terms.into_iter().map(term).collect::<Result<_>>()?,
            frame: form.frame.map(TryInto::try_into).transpose()?,
            region: form.region.map(TryInto::try_into).transpose()?,
            inner_points: restore_all(form.inner_points)?,
            bases: form.bases,
            slots: form.slots,
            output: representation.as_ref().map(Representation::output).or(named_output),
            representation,
            local: local.map(|local| local.try_into().map(Arc::new)).transpose()?,
        };
        let params: Vec<Param> = params.into_iter().map(Into::into).collect();
        ensure!(Param::flatten(&params).len() == form.params(), "it has the wrong number of parameters");
        Ok(Kernel::stored(Arc::new(form), params, description))
    }
}

impl v2::Observed {
    /// `operator` is what the data set's `of` stands for in its model, unless that is one of structures.
    pub fn record(set: &Dataset, operator: Option<&Arc<Operator>>) -> Self {
        let of = if let (Quantity::Custom(_), Some(operator)) = (&set.of, operator) {
            let row = |row: &Vec<Partial>| row.iter().map(|partial| (partial.output, partial.by.clone())).collect();
            let partials = operator.partials.iter().map(row).collect();
            v2::Quantity::Operator { partials, coefficients: (&operator.coefficients).into() }
        } else {
            v2::Quantity::Named(set.of.name().into())
        };
        let (noise, species) = (set.noise.clone(), set.species.clone());
        let structures = set.structures.as_ref().map(|all| all.iter().map(|own| (&**own).into()).collect());
        let data = records::Dataset { x: (&set.x).into(), y: (&set.y).into(), noise, species };
        Self {
            data,
            of,
            structures,
            of_atoms: set.of_atoms,
            weights: set.weights.clone(),
            numbers: set.numbers.clone(),
        }
    }

    /// `outputs` is the number that the field has.
    pub fn restore(self, outputs: usize) -> Result<Dataset> {
        let records::Dataset { x, y, noise, species } = self.data;
        let of = match self.of {
            v2::Quantity::Named(name) => Quantity::named(&name)?,
            v2::Quantity::Operator { partials, coefficients } => {
                let row =
                    |row: Vec<(usize, Vec<usize>)>| row.iter().map(|(output, by)| Partial::new(*output, by)).collect();
                let partials = partials.into_iter().map(row).collect();
                Quantity::traced(Operator { outputs, partials, coefficients: coefficients.try_into()? }, x.cols)
            }
        };
        let data = match self.structures {
            Some(structures) => {
                let frames = Dataset::without_targets(super::structures::restore_structures(structures)?, x.cols == 0)?;
                frames.with_targets(y.try_into()?)?.with_noise(noise)?
            }
            None => Dataset::new(x.try_into()?, y.try_into()?, noise, species)?,
        };
        ensure!(
            self.numbers.as_ref().is_none_or(|own| own.len() == data.len()),
            "it has the wrong count of numbers for its points"
        );
        let data = Dataset { of, of_atoms: self.of_atoms, numbers: self.numbers, ..data };
        match self.weights {
            Some(weights) => data.with_weights(weights),
            None => Ok(data),
        }
    }
}

//! Runs a tape on a tile of pairs, one operation at a time.
//!
//! A tile has [`LANES`] left points by up to [`WIDTH`] right points. A register holds a row for each
//! right point, 4 kB in all, so the handful that a kernel needs stay in the first-level cache.
//! A tape with hundreds of registers, such as that of the forces on a molecule, takes one right point at a time.

use pulp::{Simd, WithSimd};

use super::math::{self, TOGETHER};
use super::panels::{Panels, accumulate, is_run};
use super::simd::{LANES, Row, dispatch, vectors};
use crate::backend::programs::tape::{Code, Operand, Tape};
use crate::expr::{Binary, RECIPROCAL_CUTOFF, Unary};

pub const WIDTH: usize = 8;
/// With more registers and weights than this, full tiles would not stay in the second-level cache.
const MOST_WIDE_REGISTERS: usize = 64;

/// The number of right points in a tile of this tape.
pub fn tile_width(tape: &Tape) -> usize {
    if !tape.is_wide && tape.registers + tape.weights.len() > MOST_WIDE_REGISTERS { 1 } else { WIDTH }
}

/// The right points of a tile, given as the features of a chunk of points.
#[derive(Clone, Copy)]
pub enum Partners<'a> {
    /// Every left point meets the `count` points from lane `first` on. `first` is a multiple of the tile's width.
    /// A wide tape takes its sums from `panels`.
    Across { features: &'a [Row], first: usize, count: usize, panels: Option<Panels<'a>> },
    /// Each left point meets the point in its own lane.
    Along(&'a [Row]),
}

impl Partners<'_> {
    fn columns(self) -> usize {
        if let Self::Across { count, .. } = self { count } else { 1 }
    }
}

/// Column c of an operand is the row `first + c * step` of the memory.
#[derive(Clone, Copy)]
struct Address {
    first: usize,
    step: usize,
}

impl Address {
    #[inline(always)]
    fn row(self, column: usize) -> usize {
        self.first + column * self.step
    }
}

pub struct Machine<'a> {
    tape: &'a Tape,
    width: usize,
    /// It holds the uniforms, the left features, the weights and the registers, in this order.
    memory: Vec<Row>,
}

/// `dst = body` for every vector of the tile, with each named operand bound to its vector.
macro_rules! map {
    ($machine:ident, $columns:ident, $dst:ident; $($operand:ident),* => $body:expr) => {{
        $(let $operand = $machine.address($operand);)*
        let memory = &mut $machine.memory[..];
        for column in 0..$columns {
            for k in 0..vectors::<S>() {
                $(let $operand = memory[$operand.row(column)].vectors::<S>()[k];)*
                memory[$dst + column].vectors_mut::<S>()[k] = $body;
            }
        }
    }};
}

/// As `map!`, for `dst = exp(body)`.
macro_rules! map_exp {
    ($machine:ident, $s:ident, $columns:ident, $dst:ident; $($operand:ident),* => $body:expr) => {{
        $(let $operand = $machine.address($operand);)*
        let memory = &mut $machine.memory[..];
        for column in 0..$columns {
            for first in (0..vectors::<S>() / TOGETHER).map(|group| group * TOGETHER) {
                let mut exponents = [$s.splat_f64s(0.0); TOGETHER];
                for (k, exponent) in exponents.iter_mut().enumerate() {
                    $(let $operand = memory[$operand.row(column)].vectors::<S>()[first + k];)*
                    *exponent = $body;
                }
                memory[$dst + column].vectors_mut::<S>()[first..first + TOGETHER].copy_from_slice(&math::exp($s, exponents));
            }
        }
    }};
}

impl<'a> Machine<'a> {
    pub fn new(tape: &'a Tape, uniforms: &[f64]) -> Self {
        let mut memory: Vec<Row> = uniforms.iter().map(|&value| Row([value; LANES])).collect();
        let width = tile_width(tape);
        memory.resize(tape.uniforms + tape.lefts + width * (tape.weights.len() + tape.registers), Row::ZERO);
        Self { tape, width, memory }
    }

    #[inline(always)]
    fn address(&self, operand: Operand) -> Address {
        let tiles = self.tape.uniforms + self.tape.lefts;
        match operand {
            Operand::Uniform(k) => Address { first: k, step: 0 },
            Operand::Left(k) => Address { first: self.tape.uniforms + k, step: 0 },
            Operand::Weight(k) => Address { first: tiles + self.width * k, step: 1 },
            Operand::Register(k) => Address { first: tiles + self.width * (self.tape.weights.len() + k), step: 1 },
        }
    }

    pub fn left_mut(&mut self) -> &mut [Row] {
        &mut self.memory[self.tape.uniforms..][..self.tape.lefts]
    }

    pub fn weight_mut(&mut self, index: usize, column: usize) -> &mut Row {
        let row = self.address(Operand::Weight(index)).row(column);
        &mut self.memory[row]
    }

    #[inline(always)]
    pub fn output(&self, index: usize, column: usize) -> &Row {
        &self.memory[self.address(self.tape.outputs[index]).row(column)]
    }

    pub fn run(&mut self, partners: Partners) {
        struct Run<'a, 'b>(&'b mut Machine<'a>, Partners<'b>);
        impl WithSimd for Run<'_, '_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, s: S) {
                let Self(machine, partners) = self;
                for (register, code) in &machine.tape.steps {
                    machine.step(s, *register, code, partners);
                }
            }
        }
        dispatch(Run(self, partners));
    }

    #[inline(always)]
    fn step<S: Simd>(&mut self, s: S, register: usize, code: &Code, partners: Partners) {
        let (dst, columns) = (self.address(Operand::Register(register)).first, partners.columns());
        match *code {
            Code::Right(feature) => match partners {
                Partners::Along(features) => self.memory[dst] = features[feature],
                Partners::Across { features, first, .. } => {
                    for column in 0..columns {
                        self.memory[dst + column] = Row([features[feature].0[first + column]; LANES]);
                    }
                }
            },
            Code::Unary(op, a) => self.unary(s, dst, columns, op, a),
            Code::Binary(op, a, b) => self.binary(s, dst, columns, op, a, b),
            Code::MulAdd(a, b, c) => map!(self, columns, dst; a, b, c => s.mul_add_e_f64s(a, b, c)),
            Code::ExpOfProduct(a, b) => map_exp!(self, s, columns, dst; a, b => s.mul_f64s(a, b)),
            Code::LnOfOnePlus(a) if self.lies_in(a, columns, -0.5, f64::MAX) => {
                map!(self, columns, dst; a => math::ln_1p(s, a));
            }
            Code::LnOfOnePlus(a) => self.lane_by_lane(dst, columns, a, a, &|a, _| a.ln_1p()),
            Code::PowerOfOnePlus(a, b) if self.lies_in(a, columns, -0.5, f64::MAX) => {
                map!(self, columns, dst; a, b => s.mul_f64s(b, math::ln_1p(s, a)));
                self.exp_in_place(s, dst, columns);
            }
            Code::PowerOfOnePlus(a, b) => {
                let power = |a: f64, b: f64| if a.abs() < 1.0 { (b * a.ln_1p()).exp() } else { (1.0 + a).powf(b) };
                self.lane_by_lane(dst, columns, a, b, &power);
            }
            Code::Select(condition, a, b) => map!(self, columns, dst; condition, a, b => {
                s.select_f64s(s.equal_f64s(condition, s.splat_f64s(0.0)), b, a)
            }),
            Code::SqDist(ref pairs) => self.sum_over::<S, true>(s, dst, pairs, partners),
            Code::Dot(ref pairs) => self.sum_over::<S, false>(s, dst, pairs, partners),
        }
    }

    #[inline(always)]
    fn unary<S: Simd>(&mut self, s: S, dst: usize, columns: usize, op: Unary, a: Operand) {
        match op {
            Unary::Abs => map!(self, columns, dst; a => s.abs_f64s(a)),
            Unary::Sqrt => map!(self, columns, dst; a => s.sqrt_f64s(a)),
            Unary::Exp => map_exp!(self, s, columns, dst; a => a),
            Unary::Reciprocal => map!(self, columns, dst; a => {
                let tiny = s.less_than_f64s(s.abs_f64s(a), s.splat_f64s(RECIPROCAL_CUTOFF));
                s.select_f64s(tiny, s.splat_f64s(0.0), s.div_f64s(s.splat_f64s(1.0), a))
            }),
            Unary::Ln if self.lies_in(a, columns, f64::MIN_POSITIVE, f64::MAX) => {
                map!(self, columns, dst; a => math::ln(s, a));
            }
            Unary::Sin | Unary::Cos if self.lies_in(a, columns, -math::LARGEST_ANGLE, math::LARGEST_ANGLE) => {
                let turn = if op == Unary::Cos { 0.5 } else { 0.0 };
                map!(self, columns, dst; a => math::sin(s, a, turn));
            }
            _ => self.lane_by_lane(dst, columns, a, a, &|a, _| op.apply(a)),
        }
    }

    #[inline(always)]
    fn binary<S: Simd>(&mut self, s: S, dst: usize, columns: usize, op: Binary, a: Operand, b: Operand) {
        let (zero, one) = (s.splat_f64s(0.0), s.splat_f64s(1.0));
        match op {
            Binary::Add => map!(self, columns, dst; a, b => s.add_f64s(a, b)),
            Binary::Sub => map!(self, columns, dst; a, b => s.sub_f64s(a, b)),
            Binary::Mul => map!(self, columns, dst; a, b => s.mul_f64s(a, b)),
            Binary::Div => map!(self, columns, dst; a, b => s.div_f64s(a, b)),
            Binary::Less => map!(self, columns, dst; a, b => s.select_f64s(s.less_than_f64s(a, b), one, zero)),
            Binary::LessOrEqual => {
                map!(self, columns, dst; a, b => s.select_f64s(s.less_than_or_equal_f64s(a, b), one, zero));
            }
            Binary::Min | Binary::Max => map!(self, columns, dst; a, b => {
                let (low, high) = if op == Binary::Min { (a, b) } else { (b, a) };
                // Neither comparison holds for a NaN, which the sum then passes on.
                let other = s.select_f64s(s.less_than_f64s(high, low), b, s.add_f64s(a, b));
                s.select_f64s(s.less_than_or_equal_f64s(low, high), a, other)
            }),
            Binary::Pow if self.lies_in(a, columns, f64::MIN_POSITIVE, f64::MAX) => {
                map!(self, columns, dst; a, b => s.mul_f64s(b, math::ln(s, a)));
                self.exp_in_place(s, dst, columns);
            }
            Binary::Pow | Binary::Atan2 | Binary::Matern(..) => {
                self.lane_by_lane(dst, columns, a, b, &|a, b| op.apply(a, b))
            }
        }
    }

    /// After a logarithm, a pass of its own is faster than `map_exp!`, since both together need too many registers.
    #[inline(always)]
    fn exp_in_place<S: Simd>(&mut self, s: S, dst: usize, columns: usize) {
        for row in &mut self.memory[dst..dst + columns] {
            for vectors in row.vectors_mut::<S>().as_chunks_mut().0 {
                *vectors = math::exp(s, *vectors);
            }
        }
    }

    #[inline(always)]
    fn lies_in(&self, a: Operand, columns: usize, low: f64, high: f64) -> bool {
        let (a, mut inside) = (self.address(a), true);
        for column in 0..columns {
            for value in self.memory[a.row(column)].0 {
                inside &= (low <= value) & (value <= high);
            }
        }
        inside
    }

    /// Applies `f` to one number at a time. It serves the rare functions, and arguments that the vector code cannot take.
    fn lane_by_lane(&mut self, dst: usize, columns: usize, a: Operand, b: Operand, f: &dyn Fn(f64, f64) -> f64) {
        let (a, b) = (self.address(a), self.address(b));
        for column in 0..columns {
            let (a, b) = (&self.memory[a.row(column)].0, &self.memory[b.row(column)].0);
            self.memory[dst + column] = Row(std::array::from_fn(|lane| f(a[lane], b[lane])));
        }
    }

    /// Σ (left − right)² or Σ left · right over `pairs` of features.
    #[inline(always)]
    fn sum_over<S: Simd, const DISTANCE: bool>(
        &mut self,
        s: S,
        dst: usize,
        pairs: &[(usize, usize)],
        partners: Partners,
    ) {
        let (inputs, registers) = self.memory.split_at_mut(dst);
        let left = &inputs[self.tape.uniforms..];
        match partners {
            Partners::Along(right) => {
                for (k, out) in registers[0].vectors_mut::<S>().iter_mut().enumerate() {
                    *out = s.splat_f64s(0.0);
                    for &(a, b) in pairs {
                        *out =
                            accumulate::<S, DISTANCE>(s, *out, left[a].vectors::<S>()[k], right[b].vectors::<S>()[k]);
                    }
                }
            }
            Partners::Across { panels: Some(panels), .. } => panels.sum::<S, DISTANCE>(s, pairs, registers),
            Partners::Across { features, first, .. } if self.width == 1 => {
                for (top, out) in registers[0].vectors_mut::<S>().as_chunks_mut::<8>().0.iter_mut().enumerate() {
                    let mut sums = [s.splat_f64s(0.0); 8];
                    for &(a, b) in pairs {
                        let right = s.splat_f64s(features[b].0[first]);
                        for (sum, &left) in sums.iter_mut().zip(&left[a].vectors::<S>()[8 * top..]) {
                            *sum = accumulate::<S, DISTANCE>(s, *sum, left, right);
                        }
                    }
                    *out = sums;
                }
            }
            Partners::Across { features, first, count, .. } => {
                // Features nearly always follow each other, and then the innermost loop looks nothing up.
                let (a, b) = pairs.first().copied().unwrap_or_default();
                let is_run = is_run(pairs);
                for column in (0..count).step_by(BLOCK) {
                    let (out, lane) = (&mut registers[column..column + BLOCK], first + column);
                    if is_run {
                        blocked_sum::<S, DISTANCE>(s, out, left[a..a + pairs.len()].iter().zip(&features[b..]), lane);
                    } else {
                        blocked_sum::<S, DISTANCE>(s, out, pairs.iter().map(|&(a, b)| (&left[a], &features[b])), lane);
                    }
                }
            }
        }
    }
}

/// The number of right points whose sums are kept in processor registers together.
const BLOCK: usize = 4;

/// The sums for the [`BLOCK`] right points from `lane` on, with as many left points at a time as registers allow.
#[inline(always)]
fn blocked_sum<'a, S: Simd, const DISTANCE: bool>(
    s: S,
    out: &mut [Row],
    pairs: impl Iterator<Item = (&'a Row, &'a Row)> + Clone,
    lane: usize,
) {
    let (height, lane) = (if S::REGISTER_COUNT >= 32 { 4 } else { 2 }, lane.min(LANES - BLOCK));
    for top in (0..vectors::<S>() / height).map(|k| k * height) {
        let mut sums = [[s.splat_f64s(0.0); 4]; BLOCK];
        for (a, b) in pairs.clone() {
            let (a, b) = (&a.vectors::<S>()[top..top + height], &b.0[lane..lane + BLOCK]);
            for (sums, &b) in sums.iter_mut().zip(b) {
                for (sum, &a) in sums.iter_mut().zip(a) {
                    *sum = accumulate::<S, DISTANCE>(s, *sum, a, s.splat_f64s(b));
                }
            }
        }
        for (row, sums) in out[..BLOCK].iter_mut().zip(sums) {
            row.vectors_mut::<S>()[top..top + height].copy_from_slice(&sums[..height]);
        }
    }
}

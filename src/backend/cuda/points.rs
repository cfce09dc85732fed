//! A function of one point on the GPU.
//!
//! Its tape is sorted into levels of steps that do not depend on each other, and each level is one launch. So a few wide points
//! keep the GPU as busy as many narrow ones, and most functions share one compiled kernel.

use super::driver::THREADS;
use super::gpu::{Gpu, Launch};
use super::source;
use crate::backend::programs::program::PointProgram;
use crate::backend::programs::tape::{Code, Operand};
use crate::error::Result;
use crate::expr::Binary;
use crate::linalg::storage::device::{Block, Device};
use crate::linalg::{Mapping, Slice, SliceMut, add_mapped, pieces};

/// The doubles of intermediate results that are held at a time, unless the GPU has little room.
pub const SCRATCH: usize = 1 << 25;

/// The steps as `points.cu` reads them.
struct Levels {
    /// Each has the registers 0, 1 and 2 as its operands.
    operations: Vec<Code>,
    /// The last level copies the outputs.
    steps: Vec<Vec<[i32; 5]>>,
}

impl Levels {
    fn new(PointProgram { tape, coordinates, .. }: &PointProgram) -> Self {
        let [a, b, c] = [0, 1, 2].map(Operand::Register);
        let arithmetic = [Binary::Add, Binary::Sub, Binary::Mul, Binary::Div].map(|op| Code::Binary(op, a, b));
        let (mut operations, mut steps) = ([&arithmetic[..], &[Code::MulAdd(a, b, c)]].concat(), Vec::new());
        // Each step has a slot of its own. For each register, this has the slot of its present value, and the first level to see it.
        let mut registers = vec![(0, 0); tape.registers];
        let read = |registers: &[(usize, usize)], operand| match operand {
            Operand::Register(k) => (4 * registers[k].0, registers[k].1),
            Operand::Uniform(k) => (4 * k + 1, 0),
            Operand::Left(k) => (4 * coordinates[k] + 2, 0),
            Operand::Weight(_) => unreachable!("a function of one point has no weights"),
        };
        for (slot, (register, code)) in tape.steps.iter().enumerate() {
            let (mut step, mut count, mut level) = ([0, slot, 0, 0, 0], 0, 0);
            let operation = code.with_operands(|operand| {
                let (encoded, ready) = read(&registers, operand);
                (step[2 + count], level, count) = (encoded, level.max(ready), count + 1);
                Operand::Register(count - 1)
            });
            if !operations.contains(&operation) {
                operations.push(operation.clone());
            }
            step[0] = operations.iter().take_while(|own| **own != operation).count();
            steps.resize(steps.len().max(level + 1), Vec::new());
            steps[level].push(step.map(|number| number as i32));
            registers[*register] = (slot, level + 1);
        }
        let copy = |(k, &output): (i32, &Operand)| [0, -1 - k, read(&registers, output).0 as i32, 0, 0];
        steps.push((0..).zip(&tape.outputs).map(copy).collect());
        Self { operations, steps }
    }
}

/// The outputs for the points that the rows of some matrices make side by side. It has a row for each point, and the columns of one
/// term of the group sum after another. The work takes about `scratch` doubles besides.
pub fn map_points(gpu: &Gpu, program: &PointProgram, params: &[f64], parts: &[Slice], scratch: usize) -> Result<Block> {
    let (count, dim) = (parts[0].shape().0, parts.iter().map(|part| part.shape().1).sum::<usize>());
    let (terms, width, slots) = (program.elements.count(), program.tape.outputs.len(), program.tape.steps.len());
    let Levels { operations, steps } = Levels::new(program);
    let (source, table) = (source::of_levels(&operations), gpu.integers(steps.concat().as_flattened())?);
    let uniforms = gpu.column(&Vec::from_iter((0..terms).flat_map(|term| program.uniform_values(params, term))))?;
    let outputs = gpu.empty(count, terms * width)?;
    for points in pieces(count, (scratch / (dim + terms * slots).max(1)).max(1)) {
        let (x, values, mut first) = (gpu.empty(points.len(), dim)?, gpu.empty(points.len() * terms, slots)?, 0);
        for part in parts {
            let own = x.all().get(0..x.rows, first..first + part.shape().1);
            add_mapped(SliceMut::Device(own), Mapping::COPY, part.get(points.clone(), ..))?;
            first += own.cols;
        }
        let (own, mut done) = (outputs.all().get(points.clone(), 0..outputs.cols), 0);
        for level in &steps {
            let threads = points.len() * terms * level.len();
            let launch = Launch {
                grid: [threads.div_ceil(THREADS), 1],
                pointers: &[table.col(0), uniforms.col(0), x.col(0), values.col(0), own.address],
                sizes: &[points.len(), terms, level.len(), uniforms.rows / terms, width, own.stride, done],
                operations: threads as f64,
                ..Launch::default()
            };
            gpu.launch(&source, "run_level", launch)?;
            done += level.len();
        }
    }
    Ok(outputs)
}

/// The CUDA C of a program.
#[cfg(test)]
pub fn source_of(program: &PointProgram) -> String {
    source::of_levels(&Levels::new(program).operations)
}

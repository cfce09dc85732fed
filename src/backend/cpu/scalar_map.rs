//! Functions of one number, for many short lists of numbers.

use super::machine::{Machine, Partners};
use super::simd::LANES;
use crate::backend::elements::Elements;
use crate::backend::program::PointProgram;
use crate::expr::Function;

pub struct ScalarMap(PointProgram);

/// A [`ScalarMap`] with the memory that it runs in.
pub struct ScalarMapper<'a> {
    machine: Machine<'a>,
    outputs: usize,
}

impl ScalarMap {
    /// `function` takes a point with one coordinate.
    pub fn new(function: &Function) -> Self {
        Self(PointProgram::of(function, &Elements::none()))
    }

    pub fn mapper(&self) -> ScalarMapper<'_> {
        let Self(program) = self;
        let machine = Machine::new(&program.tape, &program.uniform_values(&[], 0));
        ScalarMapper { machine, outputs: program.tape.outputs.len() }
    }
}

impl ScalarMapper<'_> {
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// Replaces the contents of `results` by the outputs for one argument after another.
    pub fn apply(&mut self, mut arguments: impl ExactSizeIterator<Item = f64>, results: &mut Vec<f64>) {
        results.clear();
        while let Some(first) = arguments.next() {
            let (count, mut lanes) = ((1 + arguments.len()).min(LANES), [first; LANES]);
            lanes[1..].iter_mut().zip(&mut arguments).for_each(|(lane, argument)| *lane = argument);
            self.machine.left_mut().iter_mut().for_each(|row| row.0 = lanes);
            self.machine.run(Partners::Along(&[]));
            let start = results.len();
            results.resize(start + count * self.outputs, 0.0);
            for output in 0..self.outputs {
                let places = results[start + output..].iter_mut().step_by(self.outputs);
                places.zip(&self.machine.output(output, 0).0).for_each(|(place, value)| *place = *value);
            }
        }
    }
}

//! Functions of one number, for many short lists of numbers.

use super::by_lanes::ByLanes;
use crate::backend::programs::elements::Elements;
use crate::backend::programs::program::PointProgram;
use crate::expr::Function;

pub struct ScalarMap(PointProgram);

/// A [`ScalarMap`] with the memory that it runs in.
pub struct ScalarMapper<'a> {
    by_lanes: ByLanes<'a>,
    outputs: usize,
}

impl ScalarMap {
    /// `function` takes a point with one coordinate.
    pub fn new(function: &Function) -> Self {
        Self(PointProgram::of(function, &Elements::none()))
    }

    pub fn mapper(&self) -> ScalarMapper<'_> {
        ScalarMapper { by_lanes: ByLanes::new(&self.0, &[]), outputs: self.0.tape.outputs.len() }
    }
}

impl ScalarMapper<'_> {
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// Replaces the contents of `results` by the outputs for one argument after another.
    pub fn apply(&mut self, arguments: &[f64], results: &mut Vec<f64>) {
        results.resize(arguments.len() * self.outputs, 0.0);
        for run in ByLanes::runs(arguments.len()) {
            self.by_lanes.run(run.len(), |_, lanes| lanes.copy_from_slice(&arguments[run.clone()]));
            let results = &mut results[run.start * self.outputs..run.end * self.outputs];
            for output in 0..self.outputs {
                let places = results.chunks_exact_mut(self.outputs);
                places.zip(self.by_lanes.output(output)).for_each(|(own, value)| own[output] = *value);
            }
        }
    }
}

//! A few points against many, again and again, as when dynamics asks a model for one prediction at each step.
//!
//! A tile's lanes run over left points, so the many points go on the left. Their features are kept with the function,
//! and so are the programs of functions of one point. What is kept is found by its contents, so it cannot go stale.

use std::sync::{Arc, Mutex};

use super::cpu::{Bound, Sites};
use super::program::PointProgram;
use super::{Elements, Evaluator};
use crate::error::Result;
use crate::expr::{Function, Side};
use crate::linalg::{Matrix, View, mul};
use crate::runtime::lock;

/// Up to this many points are few.
const FEW: usize = 8;
/// A function keeps the features of this many sets of points, which serves several models with one kernel.
const KEPT_SETS: usize = 3;
/// The most reals that the features of a set may have to be kept.
const KEPT_REALS: usize = 1 << 25;
const KEPT_PROGRAMS: usize = 16;

/// The values that were used last, the newest first.
pub struct Recent<K, V>(Mutex<Vec<(K, Arc<V>)>>);

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> Recent<K, V> {
    pub const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    pub fn find(&self, matches: impl Fn(&K) -> bool) -> Option<Arc<V>> {
        let mut entries = lock(&self.0);
        let place = entries.iter().position(|entry| matches(&entry.0))?;
        entries[..=place].rotate_right(1);
        Some(entries[0].1.clone())
    }

    pub fn keep(&self, key: K, value: Arc<V>, most: usize) {
        let mut entries = lock(&self.0);
        entries.insert(0, (key, value));
        entries.truncate(most);
    }
}

/// The left features of some points, with the parameters and the points that they are of.
pub type KeptSites = Recent<(Arc<[f64]>, Matrix), Sites>;

pub fn are_few_against_many(few: &Matrix, many: &Matrix) -> bool {
    (1..=FEW).contains(&few.rows()) && many.rows() > FEW
}

impl Evaluator {
    /// The left features of `x`, from an earlier call if there was one.
    pub(super) fn kept_sites(&self, bound: &Bound, x: &Matrix) -> Result<Arc<Sites>> {
        let kept = &self.function.kept_sites;
        if let Some(sites) = kept.find(|(params, own)| *params == self.params && own == x) {
            return Ok(sites);
        }
        let sites = Arc::new(bound.sites(Side::Left, x)?);
        if sites.reals() + x.data().len() <= KEPT_REALS {
            kept.keep((self.params.clone(), x.clone()), sites.clone(), KEPT_SETS);
        }
        Ok(sites)
    }

    /// K(x, z) v for a few points x.
    pub(super) fn multiply_few(&self, x: &Matrix, z: &Matrix, v: View) -> Result<Matrix> {
        let transposed = Self { function: self.function.transposed(), params: self.params.clone() };
        mul(transposed.gram(z, x)?.t(), v)
    }
}

/// The program of a function of one point. For a few points, compiling it would cost more than running it.
pub fn point_program(function: &Function, elements: &Elements, x: &Matrix) -> Arc<PointProgram> {
    static KEPT: Recent<(Function, Elements), PointProgram> = Recent::new();
    KEPT.find(|(own, own_elements)| own == function && own_elements == elements).unwrap_or_else(|| {
        let program = Arc::new(PointProgram::of(function, elements));
        if x.rows() <= FEW {
            KEPT.keep((function.clone(), elements.clone()), program.clone(), KEPT_PROGRAMS);
        }
        program
    })
}

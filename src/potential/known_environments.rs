//! How new an atom's environment is: the variance that its site x keeps when the field is known at a few training sites z.
//!
//! ```text
//! v = k(x, x) − |L⁻¹ k(z, x)|²          K(z, z) = L Lᵀ
//! ```
//!
//! The z are the pivots of a Cholesky factor, so they reach into every corner of the training data. v does not depend on the labels,
//! on the method, or on how many atoms the structure has.

use std::sync::Arc;

use crate::backend::{Evaluator, Gram};
use crate::error::Result;
use crate::linalg::pivoted::{ByPoint, Limits, factorise};
use crate::linalg::{Cholesky, Matrix, largest, mean, mul, mul_add, orthonormalise, pieces, spread};
use crate::runtime::{Progress, memory};
use crate::select::{INDUCING_JITTER, inducing_factor};
use crate::structure::{SiteMap, Structure, Structures, sites};

/// The most z of one element. At this number, an atom's variance costs about as much as its force.
const MOST_KNOWN: usize = 384;
/// They are chosen among so many atoms of their element at most.
const POOL: usize = 16_000;
/// The atoms whose sites are held at a time.
const ATOMS_AT_ONCE: usize = 2048;
/// Of a frame that is suggested, so many atoms of each element count as known for the later picks.
const OBSERVED_IN_FRAME: usize = 16;

/// A structure, and an index in it.
pub type Atom = (Arc<Structure>, usize);

/// The z of one element.
struct Pivots {
    atoms: Vec<Atom>,
    sites: Matrix,
    factor: Cholesky,
}

pub struct KnownEnvironments {
    k: Evaluator,
    site_map: Arc<SiteMap>,
    of_elements: Vec<Pivots>,
}

fn sites_of(site_map: &SiteMap, atoms: &[Atom]) -> Matrix {
    sites(site_map, &Vec::from_iter(atoms.iter().map(|(structure, atom)| (structure, *atom))))
}

fn atoms_of(structures: &[Arc<Structure>]) -> Vec<Atom> {
    structures.iter().flat_map(|structure| (0..structure.atoms()).map(|atom| (structure.clone(), atom))).collect()
}

fn by_element(site_map: &SiteMap, atoms: &[Atom]) -> Vec<Vec<Atom>> {
    let of_element =
        |element: &String| atoms.iter().filter(|(own, atom)| own.species[*atom] == *element).cloned().collect();
    site_map.elements.iter().map(of_element).collect()
}

impl KnownEnvironments {
    /// With exactly these atoms as z. `k` is the scalar kernel on sites.
    pub fn of_atoms(k: Evaluator, site_map: Arc<SiteMap>, atoms: &[Atom]) -> Result<Self> {
        let pivots = |atoms: Vec<Atom>| {
            let sites = sites_of(&site_map, &atoms);
            let factor = if atoms.is_empty() {
                Cholesky::from_factor(Matrix::default())
            } else {
                inducing_factor(|| k.gram_lower(&sites))?
            };
            Ok(Pivots { atoms, sites, factor })
        };
        let of_elements = by_element(&site_map, atoms).into_iter().map(pivots).collect::<Result<_>>()?;
        Ok(Self { k, site_map, of_elements })
    }

    /// It chooses among some `earlier` z and the atoms of some structures.
    pub fn chosen(
        k: Evaluator,
        site_map: Arc<SiteMap>,
        earlier: &[Atom],
        structures: &[Arc<Structure>],
    ) -> Result<Self> {
        let mut chosen = Vec::new();
        for (mut pool, new) in
            by_element(&site_map, earlier).into_iter().zip(by_element(&site_map, &atoms_of(structures)))
        {
            pool.extend(spread(new.len(), POOL).into_iter().map(|index| new[index].clone()));
            if !pool.is_empty() {
                let limits = Limits { threshold: 0.5, ..Limits::rank(MOST_KNOWN.min(pool.len())) };
                let factor = factorise(&Gram::new(&k, &sites_of(&site_map, &pool)), limits)?;
                chosen.extend(factor.pivots.into_iter().map(|index| pool[index].clone()));
            }
        }
        Self::of_atoms(k, site_map, &chosen)
    }

    /// The same with more training structures, and without a pass over the earlier ones.
    pub fn extended(&self, structures: &[Arc<Structure>]) -> Result<Self> {
        Self::chosen(self.k.clone(), self.site_map.clone(), &self.atoms(), structures)
    }

    pub fn atoms(&self) -> Vec<Atom> {
        self.of_elements.iter().flat_map(|own| own.atoms.clone()).collect()
    }

    /// The rows of each element among some sites, for the elements that have any, with their z.
    fn elements_in(&self, sites: &Matrix) -> Vec<(Vec<usize>, &Pivots)> {
        let rows = |element| {
            Vec::from_iter((0..sites.rows()).filter(|&row| sites[(row, SiteMap::ELEMENT)] as usize == element))
        };
        (0..).map(rows).zip(&self.of_elements).filter(|(rows, _)| !rows.is_empty()).collect()
    }

    /// v for some sites of one element, and L⁻¹ K(z, x). Rounding error leaves v positive.
    fn unexplained(&self, pivots: &Pivots, x: &Matrix) -> Result<(Vec<f64>, Matrix)> {
        let features = if pivots.atoms.is_empty() {
            Matrix::zeros(0, x.rows())
        } else {
            pivots.factor.whiten(self.k.gram(&pivots.sites, x)?)?
        };
        let rest =
            |(prior, explained): (f64, f64)| (prior - explained).max(INDUCING_JITTER * prior).max(f64::MIN_POSITIVE);
        Ok((self.k.variances(x)?.into_iter().zip(features.column_squares()).map(rest).collect(), features))
    }

    /// v at each row of `sites`.
    pub fn variances(&self, sites: &Matrix) -> Result<Vec<f64>> {
        self.variances_without(sites, |_| false)
    }

    /// The same as if the z of some structures were unknown. With B the columns of L⁻¹ that those have, the part of L⁻¹ k(z, x)
    /// along B is then unexplained too.
    fn variances_without(&self, sites: &Matrix, is_unknown: impl Fn(&Structure) -> bool) -> Result<Vec<f64>> {
        let mut variances = vec![0.0; sites.rows()];
        for (rows, pivots) in self.elements_in(sites) {
            let (mut own, features) = self.unexplained(pivots, &sites.select_rows(&rows))?;
            let unknown = Vec::from_iter((0..pivots.atoms.len()).filter(|&place| is_unknown(&pivots.atoms[place].0)));
            if !unknown.is_empty() {
                let units = Matrix::from_fn(pivots.atoms.len(), unknown.len(), |i, j| f64::from(i == unknown[j]));
                let along = mul(orthonormalise(&pivots.factor.whiten(units)?).0.t(), features.view())?;
                own.iter_mut().zip(along.column_squares()).for_each(|(variance, more)| *variance += more);
            }
            rows.into_iter().zip(own).for_each(|(row, variance)| variances[row] = variance);
        }
        Ok(variances)
    }

    /// v for each atom of some structures.
    pub fn of_structures(&self, structures: &[Arc<Structure>]) -> Result<Vec<f64>> {
        let (atoms, mut variances) = (atoms_of(structures), Vec::new());
        for some in pieces(atoms.len(), ATOMS_AT_ONCE) {
            variances.extend(self.variances(&sites_of(&self.site_map, &atoms[some]))?);
        }
        Ok(variances)
    }

    /// v for each atom of a structure, as if that had not been among the training data.
    pub fn left_out(&self, structure: &Arc<Structure>) -> Result<Vec<f64>> {
        let sites = sites_of(&self.site_map, &atoms_of(std::slice::from_ref(structure)));
        self.variances_without(&sites, |own| own == &**structure)
    }

    /// The structures of a pool with the largest v at any atom, each given those before it.
    pub fn most_novel(&self, pool: &Structures, count: usize) -> Result<Vec<usize>> {
        let frames: Vec<usize> = pool.iter().enumerate().flat_map(|(frame, own)| vec![frame; own.atoms()]).collect();
        let reals = frames.len() * (2 * self.site_map.width() + MOST_KNOWN + OBSERVED_IN_FRAME * count);
        memory::require(reals as f64, "ranking the pool", "take a smaller pool, or fewer picks")?;
        let (sites, mut elements) = (sites_of(&self.site_map, &atoms_of(pool)), Vec::new());
        for (rows, pivots) in self.elements_in(&sites) {
            let x = sites.select_rows(&rows);
            let (variances, features) = self.unexplained(pivots, &x)?;
            let remaining = ByPoint::new(variances, 1, 0.0, 100.0 * mean(&self.k.variances(&x)?));
            elements.push((Vec::from_iter(rows.into_iter().map(|row| frames[row])), x, features, remaining));
        }
        let (mut picks, mut progress) = (Vec::new(), Progress::new("suggest", Some(count)));
        while picks.len() < count {
            let mut scores = vec![f64::MIN; pool.len()];
            for (frames, .., remaining) in &elements {
                frames.iter().zip(remaining.traces()).for_each(|(&frame, own)| scores[frame] = scores[frame].max(own));
            }
            picks.iter().for_each(|&pick| scores[pick] = f64::NEG_INFINITY);
            let pick = largest(&scores, 1)[0];
            for (frames, x, features, remaining) in &mut elements {
                let (first, end) =
                    (frames.partition_point(|&own| own < pick), frames.partition_point(|&own| own <= pick));
                let atoms = Vec::from_iter(
                    largest(&remaining.traces()[first..end], OBSERVED_IN_FRAME.min(end - first))
                        .into_iter()
                        .map(|k| first + k),
                );
                if !atoms.is_empty() {
                    let mut columns = self.k.gram(x, &x.select_rows(&atoms))?;
                    mul_add(columns.view_mut(), -1.0, features.t(), features.select_cols(&atoms).view())?;
                    for (column, atom) in atoms.into_iter().enumerate() {
                        remaining.observe(atom, columns.select_cols(&[column]))?;
                    }
                }
            }
            picks.push(pick);
            progress.step(String::new)?;
        }
        Ok(picks)
    }
}

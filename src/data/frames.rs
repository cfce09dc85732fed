//! Data sets of structures, and the two layouts of their targets.
//!
//! If all frames have the same atoms, a frame's coordinates are a row of x, and its targets a row of y. Otherwise x has no
//! columns, and targets that belong to the atoms have a row for each atom.

use std::sync::Arc;

use super::dataset::{Dataset, require_finite};
use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::observation::{Geometry, Quantity};
use crate::runtime::warn;
use crate::structure::elements::same_atoms;
use crate::structure::{ChargeSource, Structure, Structures};
use crate::text;

/// The numbers of one frame, atom by atom, in the order of the columns of its row. A Jacobian's row runs over the outputs
/// first. `backwards` undoes it.
pub fn in_row_order(numbers: &[f64], of: &Quantity, atoms: usize, backwards: bool) -> Vec<f64> {
    if *of != Quantity::Jacobian || !numbers.len().is_multiple_of(3 * atoms) {
        return numbers.to_vec();
    }
    let outputs = numbers.len() / (3 * atoms);
    let (outer, inner) = if backwards { (atoms, outputs) } else { (outputs, atoms) };
    (0..numbers.len()).map(|k| numbers[3 * (k / 3 % inner * outer + k / 3 / inner) + k % 3]).collect()
}

impl Dataset {
    /// `targets` has the numbers of each frame, atom by atom if they are `of_atoms`.
    pub fn of_structures(structures: Structures, targets: &[Vec<f64>], of_atoms: bool) -> Result<Self> {
        ensure!(!structures.is_empty(), "there are no structures");
        let is_mixed = structures.iter().any(|own| own.species != structures[0].species);
        Self::laid_out(structures, targets, (Quantity::Value, of_atoms), is_mixed)
    }

    /// Some frames, in the layout for different atoms if they have those or if `is_mixed`.
    pub fn without_targets(structures: Structures, is_mixed: bool) -> Result<Self> {
        let targets = vec![Vec::new(); structures.len()];
        let data = Self::of_structures(structures.clone(), &targets, false)?;
        if is_mixed { Self::laid_out(structures, &targets, (Quantity::Value, false), true) } else { Ok(data) }
    }

    fn laid_out(
        structures: Structures,
        targets: &[Vec<f64>],
        (of, of_atoms): (Quantity, bool),
        is_mixed: bool,
    ) -> Result<Self> {
        let rows_of = |structure: &Structure| if of_atoms && is_mixed { structure.atoms() } else { 1 };
        let width = targets[0].len() / rows_of(&structures[0]);
        for (index, (structure, own)) in structures.iter().zip(targets).enumerate() {
            ensure!(
                own.len() == width * rows_of(structure),
                "frame {index} has {}, where frame 0 calls for {}",
                text::count(own.len(), "target"),
                width * rows_of(structure)
            );
        }
        let rows = structures.iter().map(|own| rows_of(own)).sum();
        let (n, species) = (structures.len(), if is_mixed { Vec::new() } else { structures[0].species.to_vec() });
        let x = Matrix::from_fn(n, 3 * species.len(), |i, j| structures[i].positions[j / 3][j % 3]);
        let in_order =
            |own: &Vec<f64>| if is_mixed { own.clone() } else { in_row_order(own, &of, species.len(), false) };
        let y = Matrix::from_rows(rows, width, &targets.iter().flat_map(in_order).collect::<Vec<_>>());
        require_finite(&y.map(|value| if value.is_nan() { 0.0 } else { value }), "y")?;
        let is_plain = !is_mixed && structures.iter().all(|own| own.cell.is_none() && own.charge == 0.0);
        let says_more = !is_plain || structures.iter().any(|own| own.charge_source != ChargeSource::Unstated);
        Ok(Self {
            x,
            y,
            of,
            noise: None,
            weights: None,
            numbers: None,
            species,
            structures: says_more.then_some(structures),
            has_plain_structures: is_plain,
            of_atoms,
        })
    }

    pub fn has_cells(&self) -> bool {
        self.structures.iter().flat_map(|all| all.iter()).any(|own| own.cell.is_some())
    }

    /// The same data, in which every frame has this total charge.
    pub fn with_charge(&self, charge: f64) -> Result<Self> {
        let charged = |own: &Arc<Structure>| own.with_charge(charge).map(Arc::new);
        let structures = Some(self.frames()?.iter().map(charged).collect::<Result<_>>()?);
        Ok(Self { structures, has_plain_structures: false, ..self.clone() })
    }

    /// The same data with its wrapped molecules in one piece, if it has any such.
    pub fn whole(&self) -> Result<Option<Self>> {
        let Some(frames) = &self.structures else { return Ok(None) };
        let whole: Structures = frames.iter().map(|own| own.whole().map_or_else(|| own.clone(), Arc::new)).collect();
        if whole.iter().zip(frames.iter()).all(|(a, b)| Arc::ptr_eq(a, b)) {
            return Ok(None);
        }
        let x = Matrix::from_fn(self.len(), self.x.cols(), |i, j| whole[i].positions[j / 3][j % 3]);
        Ok(Some(Self { x, structures: Some(whole), ..self.clone() }))
    }

    /// The same data with its virials as stresses, which are minus those over the volume.
    pub fn with_virials_as_stress(self) -> Result<Self> {
        let (frames, mut data) = (self.frames()?, self);
        ensure!(matches!(data.y.cols(), 6 | 9) && !data.of_atoms, "a virial has nine or six numbers for each frame");
        let factor = |frame: &Arc<Structure>| frame.cell.map_or(f64::NAN, |cell| -cell.volume().recip());
        data.y.scale_rows(&Vec::from_iter(
            frames.iter().map(factor).map(|own| if own.is_finite() { own } else { f64::NAN }),
        ));
        data.observing(Quantity::Stress)
    }

    /// Its frames.
    pub fn frames(&self) -> Result<Structures> {
        if let Some(structures) = &self.structures {
            return Ok(structures.clone());
        }
        ensure!(self.has_atoms(), "the data has no species; give them with dataset(x, y, #{{ species }})");
        let species: Arc<[String]> = self.species.clone().into();
        let frame = |i| Structure::new(species.clone(), self.x.row(i).as_chunks().0.to_vec(), None, 0.0).map(Arc::new);
        (0..self.len()).map(frame).collect()
    }

    /// The elements of all frames, in alphabetical order.
    pub fn elements(&self) -> Vec<String> {
        let of_frames = self.structures.iter().flat_map(|all| all.iter()).flat_map(|own| own.species.iter());
        let distinct: std::collections::BTreeSet<&String> = of_frames.chain(&self.species).collect();
        distinct.into_iter().cloned().collect()
    }

    /// The targets of each frame, atom by atom if they belong to the atoms.
    pub fn targets_by_frame(&self) -> Vec<Vec<f64>> {
        let (all, width) = (self.y.to_row_major(), self.y.cols());
        let of_frame = |rows: std::ops::Range<usize>| match &all[rows.start * width..rows.end * width] {
            own if self.is_mixed() => own.to_vec(),
            own => in_row_order(own, &self.of, self.species.len(), true),
        };
        self.target_rows().into_iter().map(of_frame).collect()
    }

    /// The same frames and known noise with other targets, which have a row for each frame or for each atom.
    pub fn with_targets(&self, y: Matrix) -> Result<Self> {
        let (sizes, numbers) = (self.sizes(), y.to_row_major());
        let of_atoms = y.rows() != self.len() && y.rows() == sizes.iter().sum::<usize>();
        if !self.is_mixed() && (y.rows() == self.len() || !of_atoms && self.structures.is_none()) {
            let (structures, has_plain_structures) = (self.structures.clone(), self.has_plain_structures);
            let data = Self::new(self.x.clone(), y, None, self.species.clone())?;
            return Ok(Self { structures, has_plain_structures, ..data }.with_details_of(self));
        }
        ensure!(
            of_atoms || y.rows() == self.len(),
            "y needs a row for each of the {} frames or for each of their {} atoms, and has {}",
            self.len(),
            sizes.iter().sum::<usize>(),
            y.rows()
        );
        let mut rest = &numbers[..];
        let own =
            |&size: &usize| rest.split_off(..y.cols() * if of_atoms { size } else { 1 }).unwrap_or_default().to_vec();
        let targets: Vec<Vec<f64>> = sizes.iter().map(own).collect();
        let data = Self::laid_out(self.frames()?, &targets, (Quantity::Value, of_atoms), self.is_mixed())?;
        Ok(data.with_details_of(self))
    }

    /// The same data with a row for each frame, if all frames have the same atoms.
    pub fn by_frame(&self) -> Result<Option<Self>> {
        let Some(structures) = self.structures.as_ref().filter(|_| self.is_mixed()) else {
            return Ok(Some(self.clone()));
        };
        if structures.iter().any(|own| own.species != structures[0].species) {
            return Ok(None);
        }
        let data =
            Self::laid_out(structures.clone(), &self.targets_by_frame(), (self.of.clone(), self.of_atoms), false)?;
        Ok(Some(data.with_details_of(self)))
    }

    /// The coordinates, for a kernel that takes each frame as one point.
    pub fn points(&self) -> Result<&Matrix> {
        if let Some(structures) = self.structures.as_ref().filter(|_| self.is_mixed()) {
            let advice = "an atomwise kernel takes them, and so do dipole_gp, polarizability_gp and energy_gp";
            let Some(other) = structures.iter().position(|own| own.species != structures[0].species) else {
                bail!(
                    "this data set was cut from one whose frames differ, so it has no `x`; .by_frame() gives one that has"
                );
            };
            bail!(
                "frame {other} has other atoms than frame 0, or another order ({} and {}), so the frames are no rows of one \
                 matrix; {advice}, and read_xyz's option `composition` keeps one molecule",
                structures[other].formula(),
                structures[0].formula()
            );
        }
        Ok(&self.x)
    }

    /// The frames and the targets of [`Self::joined`], for data sets whose atoms differ.
    fn joined_frames(&self, more: &Self) -> Result<Self> {
        let structures = self.frames()?.iter().chain(more.frames()?.iter()).cloned().collect();
        let targets = [self.targets_by_frame(), more.targets_by_frame()].concat();
        // Rows that were given without saying so belong to the atoms if their lengths differ.
        let of_atoms =
            self.of_atoms || more.of_atoms || self.y.cols() != more.y.cols() && !self.is_mixed() && !more.is_mixed();
        Self::laid_out(structures, &targets, (self.of.clone(), of_atoms), true)
    }

    /// The same data with targets that are this quantity, where that changes their layout.
    fn in_layout_for(mut self, of: &Quantity) -> Result<Self> {
        if *of == Quantity::Stress && self.y.cols() == 6 {
            // Voigt's order is xx, yy, zz, yz, xz, xy.
            self.y = self.y.select_cols(&[0, 5, 4, 5, 1, 3, 4, 3, 2]);
        }
        if self.of_atoms && !self.is_mixed() && self.of != *of {
            let rows =
                self.targets_by_frame().into_iter().flat_map(|own| in_row_order(&own, of, self.species.len(), false));
            self.y = Matrix::from_rows(self.len(), self.y.cols(), &rows.collect::<Vec<_>>());
        }
        if matches!(of, Quantity::Forces | Quantity::Jacobian) && self.has_atoms() && self.y.cols() > 0 {
            ensure!(
                !self.is_mixed() || self.y.rows() == self.sizes().iter().sum::<usize>(),
                "\"{}\" has a row for each atom, and y has one for each frame",
                of.name()
            );
            self.of_atoms = true;
        }
        Ok(self)
    }

    /// The same data, with targets that are this quantity of the field.
    pub fn observing(self, of: Quantity) -> Result<Self> {
        let data = self.in_layout_for(&of)?;
        data.require_columns_for(&of)?;
        Ok(Self { of, ..data })
    }

    fn require_columns_for(&self, of: &Quantity) -> Result<()> {
        let dim = if self.is_mixed() { 3 } else { self.x.cols() };
        if self.y.cols() > 0
            && let Some(outputs) = of.field_outputs(self.y.cols(), dim, &Geometry::Flat)?
            && matches!(of, Quantity::Divergence | Quantity::Curl)
            // The kernel may say that only two of the coordinates are those of space.
            && !(*of == Quantity::Curl && dim > 2 && [1, 3].contains(&self.y.cols()))
        {
            let components = of.operator(outputs, dim, &Geometry::Flat)?.rows();
            ensure!(
                components == self.y.cols(),
                "the {} has {} here, and y has {}",
                of.name(),
                text::count(components, "component"),
                text::count(self.y.cols(), "column")
            );
        }
        Ok(())
    }

    /// These points, then those of `more`.
    pub fn joined(&self, more: &Self) -> Result<Self> {
        let [own, other] = [self, more].map(|data| (data.x.cols(), data.y.cols()));
        let have_other_atoms = self.has_atoms()
            && more.has_atoms()
            && (self.is_mixed() || more.is_mixed() || !same_atoms(&self.species, &more.species));
        ensure!(
            own == other || have_other_atoms,
            "the data has {} coordinates and {} targets, and the new data {} and {}",
            own.0,
            own.1,
            other.0,
            other.1
        );
        ensure!(
            self.of == more.of,
            "the data observes the {} and the new data the {}; `fit` takes such data sets as an array, and `join` \
             takes closures only if they are those of one data set",
            self.of.name(),
            more.of.name()
        );
        self.require_room(self.len() + more.len())?;
        let known = |data: &Self| data.noise.clone().unwrap_or_else(|| vec![0.0; data.len()]);
        let noise = (self.noise.is_some() || more.noise.is_some()).then(|| [known(self), known(more)].concat());
        let given = |data: &Self| data.weights.clone().unwrap_or_else(|| vec![1.0; data.len()]);
        let weights = (self.weights.is_some() || more.weights.is_some()).then(|| [given(self), given(more)].concat());
        let numbers = self.numbers.as_ref().map(|own| {
            own.iter().copied().chain((own.iter().max().map_or(0, |last| last + 1)..).take(more.len())).collect()
        });
        if have_other_atoms {
            return Ok(Self { noise, weights, numbers, ..self.joined_frames(more)? });
        }
        let mut structures = None;
        if self.structures.is_some() || more.structures.is_some() {
            structures = Some([self.frames()?, more.frames()?].concat().into());
        }
        let is_plain = |data: &Self| data.structures.is_none() || data.has_plain_structures;
        Ok(Self {
            structures,
            has_plain_structures: is_plain(self) && is_plain(more),
            of_atoms: self.of_atoms || more.of_atoms,
            x: Matrix::stack(&[self.x.view(), more.x.view()]),
            y: Matrix::stack(&[self.y.view(), more.y.view()]),
            of: self.of.clone(),
            noise,
            weights,
            numbers,
            species: self.species.clone(),
        })
    }

    /// A program that freezes atoms may write zeros for their forces. Symmetry gives zeros too, but then the rest add up to nothing.
    pub fn warn_of_frozen_atoms(&self) {
        let is_frozen = |forces: &Vec<f64>| {
            let (atoms, _) = forces.as_chunks::<3>();
            let net: f64 = (0..3).map(|axis| atoms.iter().map(|force| force[axis]).sum::<f64>().powi(2)).sum();
            atoms.contains(&[0.0; 3]) && net > 1e-2 * forces.iter().map(|own| own * own).sum::<f64>()
        };
        if self.of == Quantity::Forces
            && self.has_atoms()
            && let Some(frame) = self.targets_by_frame().iter().position(is_frozen)
        {
            warn(format!(
                "in frame {}, some atoms have a force of exactly zero, and the other forces do not balance; if those atoms were frozen, \
             write their true forces, or NaN and read them with `missing: true`",
                self.number(frame)
            ));
        }
    }
}

//! Structures, and the kernels on their atoms' environments.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::expr::Shape;
use crate::inference::Formula;
use crate::kernel::{Kernel, Property};
use crate::linalg::Matrix;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::observations::{described, gappy, known_noise, weighted};
use crate::script::values::{AtLeastOne, FromScript, Many, Operand, Positive};
use crate::structure::units::{self, DIPOLE_UNITS, ENERGY_UNITS};
use crate::structure::{
    BasisSet, Cell, ChargeSource, Environments, Known, Messages, PowerSpectrum, Structure, Structures, elements,
    invariant_jacobian, invariants, repulsion,
};
use crate::text;

/// No repulsion reaches beyond this many ångström.
const LONGEST_BOND: f64 = 4.0;

/// The structures of a data set, for an atomwise kernel.
pub fn frames(value: &Dynamic) -> Result<Structures> {
    Arc::<Dataset>::from_script(value).map_err(|error| error.about("an atomwise kernel takes structures"))?.frames()
}

/// Rows of three numbers.
fn vectors(value: &Dynamic) -> Result<Vec<[f64; 3]>> {
    let matrix = Matrix::from_script(value)?;
    let is_flat = matrix.cols() == 1 && matrix.rows().is_multiple_of(3);
    ensure!(
        matrix.cols() == 3 || is_flat,
        "it needs rows of three numbers, and is {} x {}",
        matrix.rows(),
        matrix.cols()
    );
    Ok(matrix.to_row_major().as_chunks().0.to_vec())
}

impl FromScript for Structure {
    fn from_script(value: &Dynamic) -> Result<Self> {
        const KEYS: [&str; 6] = ["species", "positions", "cell", "pbc", "charge", "states_charge"];
        let map = Map::from_script(value)?;
        if let Some(key) = map.keys().find(|key| !KEYS.contains(&key.as_str())) {
            bail!("{}", text::unknown("key", key, &KEYS));
        }
        fn entry<T>(map: &Map, key: &str, read: impl Fn(&Dynamic) -> Result<T>) -> Result<T> {
            read(map.get(key).unwrap_or(&Dynamic::UNIT)).map_err(|error| error.about(format_args!("`{key}`")))
        }
        let pbc = match entry(&map, "pbc", Option::<Many<bool>>::from_script)?.as_ref().map(|flags| &flags.0[..]) {
            None => [true; 3],
            Some(&[all]) => [all; 3],
            Some(&[a, b, c]) => [a, b, c],
            Some(flags) => bail!("`pbc` needs one flag or three, and has {}", flags.len()),
        };
        let cell = match entry(&map, "cell", |cell| if cell.is_unit() { Ok(Vec::new()) } else { vectors(cell) })?[..] {
            [] => None,
            [a, b, c] => Cell::new([a, b, c], pbc),
            _ => bail!("`cell` must have three rows, one for each of its vectors"),
        };
        let species = elements::symbols(&entry(&map, "species", Vec::<String>::from_script)?);
        let charge = entry(&map, "charge", Option::<f64>::from_script)?;
        let structure = Self::new(species.into(), entry(&map, "positions", vectors)?, cell, charge.unwrap_or(0.0))?;
        let is_stated = charge.is_some() && entry(&map, "states_charge", Option::<bool>::from_script)? != Some(false);
        Ok(if is_stated { structure.with_charge_source(ChargeSource::Given) } else { structure })
    }
}

fn as_map(c: &Call, structure: &Structure) -> Map {
    let rows = |vectors: &[[f64; 3]]| Matrix::from_rows(vectors.len(), 3, vectors.as_flattened());
    c.map([
        ("species", c.array(structure.species.to_vec())),
        ("positions", rows(&structure.positions).to_script(c)),
        ("cell", structure.cell.map(|cell| rows(&cell.vectors)).to_script(c)),
        ("pbc", c.array(structure.cell.map_or([false; 3], |cell| cell.pbc))),
        ("charge", structure.charge.into()),
        ("states_charge", structure.states_charge().into()),
    ])
}

fn basis_set(c: &Call) -> Result<BasisSet> {
    let (cutoff, angular) = (c.option::<Positive>("cutoff")?.0, c.option("angular")?);
    let Some(basis) = c.option::<Option<FnPtr>>("radial_basis")? else {
        let (shortest, count) = (c.option::<Positive>("shortest")?.0, c.option::<AtLeastOne>("radial")?.0);
        return BasisSet::with_gaussians(cutoff, shortest, c.option::<Positive>("damping")?.0, count, angular);
    };
    let basis = (c.closure(basis)?.of_point())(Shape::Scalar).map_err(|error| error.about("`radial_basis`"))?.function;
    for key in ["shortest", "damping"] {
        ensure!(
            !c.options.contains_key(key),
            "`{key}` belongs to the built-in radial basis, so it takes no `radial_basis`"
        );
    }
    ensure!(
        !c.options.contains_key("radial") || c.option::<usize>("radial")? == basis.outputs(),
        "`radial_basis` gives {}, which is not the number under `radial`",
        text::count(basis.outputs(), "function")
    );
    BasisSet::new(cutoff, &basis, angular)
}

/// Something of each frame, whose neighbours within `cutoff` can be listed.
fn of_frames<T>(data: &Dataset, cutoff: f64, find: impl Fn(&Structure) -> T) -> Result<Vec<T>> {
    let of_frame = |(index, frame): (usize, &Arc<Structure>)| {
        frame.check(cutoff).map(|()| find(frame)).map_err(|error| error.about(format_args!("frame {index}")))
    };
    data.frames()?.iter().enumerate().map(of_frame).collect()
}

fn nuclear_repulsion(name: &str, data: Option<&Dataset>) -> Result<Formula> {
    let (unit, mut reach) = (units::look_up(name, &ENERGY_UNITS)?, repulsion::USUAL_REACH);
    if let Some(data) = data {
        of_frames(data, LONGEST_BOND, |_| ())?;
        reach = repulsion::reach_below(&data.frames()?)?;
    }
    let species = data.filter(|data| !data.is_mixed()).map(|data| data.species.clone());
    Ok(Formula::repulsion(format!("the repulsion of the nuclei in {name}"), unit, reach, species))
}

bindings! {
    /// A data set of molecules, clusters or periodic cells, which may differ in their atoms. Each is a map with `species` and
    /// `positions` (a row for each atom), and perhaps a `cell` (a row for each of its vectors), `pbc` (a flag, or one for each vector)
    /// and a total `charge`. `data.structure(i)` gives such a map for any data set with species, and `with_charge` gives all frames one charge.
    /// A frame without a `charge` takes that of a model's training frames, if they all have the same. So does one whose charge is 0 and
    /// whose `states_charge` is false. `whole` puts together each molecule that was wrapped into a box in which it is alone.
    ///
    /// `y` has a row for each frame or for each atom, and the options are those of `dataset`. Targets that belong to the atoms,
    /// such as forces, end up with a row for each frame if all frames have the same atoms in the same order, and otherwise with a row
    /// for each atom. A subset keeps its parent's layout; `by_frame` gives the first one where the frames allow it, and else `()`.
    /// Only a data set in that layout has `x` and `species`.
    ///
    /// `predict`, `update`, `normal_modes`, the command line and Python all treat new frames alike. If the training frames' charges
    /// differ, a frame that states none gets the one that its file has under `charge` or `total_charge`, or in `egp predict` under
    /// the key of the training data. Without one it is neutral. A molecule alone in a box is made whole, with its first atom in
    /// place, as a training frame is. There is a warning for a charge beyond those of the training frames, for a cell that a global
    /// model would ignore, and for a frame without one where a local model has seen only cells.
    /// > let water = #{ species: ["O", "H", "H"], positions: [[0, 0, 0], [0.76, 0.59, 0], [-0.76, 0.59, 0]] };
    /// > let neon = #{ species: ["Ne"], positions: [[0, 0, 0]], cell: 3 * eye(3) };
    /// > let data = structures([water, neon], [-76.4, -128.9]);
    /// > print(data);
    /// > print(data.structure(1).cell);
    /// > print([data.elements, data.sizes]);
    "structures(frames, y?, #{ noise, weights, of, missing: false })" => |c, frames: Vec<Dynamic>, y: Option<Dynamic>| {
        let frame = |(index, frame)| Structure::from_script(frame).map(Arc::new).map_err(|error| error.about(format_args!("frame {index}")));
        let mut data = Dataset::without_targets(frames.iter().enumerate().map(frame).collect::<Result<_>>()?, false)?;
        if let Some(y) = y {
            data = data.with_targets(gappy(&y).map_err(|error| error.about("`y`"))?)?;
        }
        weighted(c, described(c, data.with_noise(known_noise(c, frames.len())?)?)?)?
    };
    "data.structure(i)" => |c, data: Arc<Dataset>, i: usize| {
        ensure!(i < data.len(), "the index {i} is out of range for {}", text::count(data.len(), "frame"));
        as_map(c, &data.select(&[i]).frames()?[0])
    };
    "data.elements" => |c, data: Arc<Dataset>| c.array(data.elements());
    "data.sizes" => |c, data: Arc<Dataset>| c.array(data.sizes());
    "data.charges" => |_, data: Arc<Dataset>| data.frames()?.iter().map(|frame| frame.charge).collect::<Vec<f64>>();
    "data.has_cells" => |_, data: Arc<Dataset>| data.has_cells();
    "data.with_charge(charge)" => |_, data: Arc<Dataset>, charge: f64| data.with_charge(charge)?;
    "data.whole()" => |_, data: Arc<Dataset>| data.whole()?.unwrap_or_else(|| (*data).clone());
    "data.by_frame()" => |_, data: Arc<Dataset>| data.by_frame()?;

    /// The distance from each atom to its nearest neighbour, or `cutoff` if it has none that close, and for each frame whether an atom
    /// is within `cutoff` of a periodic image. A frame that touches no image is a molecule in an empty box.
    /// > print(median(nearest_distances(molecules.test)));
    /// > print(touches_images(molecules.test).contains(true));
    "nearest_distances(data, #{ cutoff: 5 })" => |c, data: Arc<Dataset>| {
        let cutoff = c.option::<Positive>("cutoff")?.0;
        of_frames(&data, cutoff, |frame| frame.nearest_distances(cutoff))?.concat()
    };
    "touches_images(data, #{ cutoff: 5 })" => |c, data: Arc<Dataset>| {
        let cutoff = c.option::<Positive>("cutoff")?.0;
        c.array(of_frames(&data, cutoff, |frame| frame.touches_images(cutoff))?)
    };

    /// How an atom sees its neighbours within `cutoff`, with all periodic images: through `radial` functions of the distance, and
    /// spherical harmonics up to the degree `angular`. The radial functions are Gaussians in the logarithm of the distance, with centres
    /// from `shortest` to the cutoff. The defaults, in ångström, suit organic molecules and reach the second shell of neighbours in water.
    /// A shorter cutoff and a smaller basis make forces several times cheaper.
    ///
    /// The Gaussians fall with the power `damping` of the distance. For the forces in small molecules, 2 does better.
    ///
    /// With `messages`, an atom also learns what its neighbours see, in so many channels, and so looks twice as far. That lowers the errors of
    /// forces by a third or more, and makes a model two to three times as slow. `message_weight` multiplies these invariants, which should vary about half as
    /// much as the others. They come first in `describe`, 11 for each channel.
    ///
    /// `radial_basis` replaces the Gaussians by a closure that gives a vector of functions of the distance. It is traced like a kernel.
    /// Every radial function is multiplied by (1 + cos(π r / cutoff)) / 2, so that the model stays smooth as an atom crosses the cutoff.
    ///
    /// `describe` gives the invariants that a kernel sees, with a row for each atom: the sum of each radial function over the neighbours of
    /// each element, then the products for each degree, and last the frame's charge. `jacobian` gives their derivatives: `pairs` has a row
    /// for each atom with each atom in its reach, itself included, and `slopes` has three rows for each pair, by the second atom's position.
    /// > let bessel = environments(#{ cutoff: 4, angular: 2, radial_basis: |r| sin(PI * [1, 2, 3, 4] * r / 4) / r });
    /// > print(bessel.describe(molecules.test.subset([0])));
    "environments(#{ cutoff: 6, radial: 8, angular: 4, shortest: 1, damping: 3, radial_basis, messages: 0, message_weight: 0.3 })" => |c| match c.option("messages")? {
        0 => PowerSpectrum::environments(basis_set(c)?),
        channels => Messages::environments(basis_set(c)?, channels, c.option::<Positive>("message_weight")?.0)?,
    };
    "environments.cutoff" => |_, environments: Arc<Environments>| environments.cutoff;
    "environments.describe(data)" => |_, environments: Arc<Environments>, data: Arc<Dataset>| {
        Operand::from(invariants(&environments, &data.frames()?, data.elements())?).into_dynamic()
    };
    "environments.jacobian(data)" => |c, environments: Arc<Environments>, data: Arc<Dataset>| {
        let (pairs, slopes) = invariant_jacobian(&environments, &data.frames()?, data.elements())?;
        c.map([("pairs", pairs), ("slopes", slopes)].map(|(name, array)| (name, Operand::from(array).into_dynamic())))
    };

    /// A kernel on structures of any size: the sum of k(p, p') A A'ᵀ over all pairs of atoms of one element. The scalar kernel `k`
    /// compares the invariants p of two environments, and the basis A turns with the environment. The model is equivariant under
    /// rotations and mirrors, and does not depend on the origin or on the order of the atoms.
    ///
    /// `output` is `"scalar"`, `"vector"` or `"tensor"` (nine numbers, row by row) for a sum over the atoms, and `"atom_scalars"`,
    /// `"atom_vectors"` or `"atom_tensors"` for a value on each atom. A tensor's parts are independent, and the parameters `traceless`
    /// and `antisymmetric` weigh them against its trace. A model of symmetric tensors has no antisymmetric part.
    ///
    /// `atomwise_charges` is the dipole of charges on the atoms around the centroid, which carries the long range in a molecule.
    /// It refuses a periodic structure. These kernels add to each other and multiply by numbers. With a count for `inducing`, the sparse
    /// methods take that many environments.
    /// > let env = environments(#{ cutoff: 3, radial: 3, angular: 1 });
    /// > let local = atomwise(env, rbf(), #{ output: "vector" }) + atomwise_charges(env, rbf());
    /// > print(gp(local).fit(molecules.train.subset(30)));
    /// > print(atomwise(env, matern52(), #{ output: "atom_tensors" }));
    "atomwise(environments, k, #{ output: \"scalar\" })" => |c, environments: Arc<Environments>, k: Arc<Kernel>| {
        k.atomwise((*environments).clone(), Property::named(&c.option::<String>("output")?)?, false)?
    };
    "atomwise_charges(environments, k)" => |_, environments: Arc<Environments>, k: Arc<Kernel>| {
        k.atomwise((*environments).clone(), Property::VECTOR, true)?
    };

    /// Prior means for an `atomwise` kernel, with positions in ångström. `repulsion` is the screened repulsion of the nuclei, which keeps
    /// atoms from collapsing where there is no data. It fades out before a bond is 0.8 of its typical length, or with `data` at 0.85 of the shortest
    /// distance there, which `update` keeps up to date. With `data` of one molecule it serves a kernel on its coordinates too. Its `unit` is `"ev"`,
    /// `"hartree"`, `"kcal_mol"` or `"kj_mol"`. `ion_dipole` is each frame's charge times its centroid, in `"debye"`, `"au"` or `"e_angstrom"`.
    /// > print(gp(atomwise(environments(), rbf()), #{ mean: repulsion("ev"), trend: "elements" }));
    /// > print(gp(atomwise_charges(environments(), rbf()), #{ mean: ion_dipole("debye") }));
    "repulsion(unit, data?)" => |_, unit: String, data: Option<Arc<Dataset>>| nuclear_repulsion(&unit, data.as_deref())?;
    "ion_dipole(unit)" => |_, unit: String| {
        let known = Known::ChargeAtCentroid(units::look_up(&unit, &DIPOLE_UNITS)?);
        Formula::of_structures(format!("charge times centroid in {unit}"), known)
    };
}

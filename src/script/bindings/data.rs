//! Data sets and their files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rhai::{Dynamic, Map};

use super::observations::{described, gappy, known_noise, quantity, weighted, xyz_properties};
use super::tables::{dialect, from_columns};
use crate::data::{Dataset, Subset};
use crate::error::{Result, ensure, invalid};
use crate::expr::Shape;
use crate::files::columnar::{self, Format};
use crate::files::numpy::{self, Archive, Contents, Shaped};
use crate::files::xyz::{self, Composition};
use crate::files::{bundled, csv, json};
use crate::inference::Prediction;
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::runtime::warn;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::values::{FromScript, Many, Object, Operand, from_json, from_numpy};
use crate::structure::{atomic_mass, elements};

/// The points of a data set, or the rows of a matrix. Where points have `dim` coordinates, a vector of
/// that length is one point. Any other vector is points on a line.
pub fn points(value: &Dynamic, dim: Option<usize>) -> Result<Matrix> {
    if let Some(data) = Object::<Dataset>::of(value) {
        return data.points().cloned();
    }
    let x = Matrix::from_script(value).map_err(|error| error.about("the points"))?;
    let found = Operand::new(value)?.shape();
    let x = if dim.is_some_and(|dim| dim > 1 && found == Shape::Vector(dim)) { x.transpose() } else { x };
    ensure!(x.rows() > 0, "there are no points");
    ensure!(
        dim.is_none_or(|dim| dim == x.cols()),
        "expected points with {} coordinates, and found {found}",
        dim.unwrap_or(0)
    );
    Ok(x)
}

/// The targets of a data set, or a matrix.
pub fn targets(value: &Dynamic) -> Result<Matrix> {
    Object::<Dataset>::of(value)
        .map_or_else(|| gappy(value).map_err(|error| error.about("`y`")), |data| Ok(data.y.clone()))
}

fn names(c: &Call, key: &str) -> Result<Vec<String>> {
    Ok(c.option::<Option<Many<String>>>(key)?.map_or(Vec::new(), |names| names.0))
}

/// `x` is a matrix, or a data set whose points or structures are taken, with its known noise and by default its targets.
fn dataset(c: &Call, x: &Dynamic, y: Option<Dynamic>) -> Result<Dataset> {
    let y = y.map(|y| gappy(&y).map_err(|error| error.about("`y`"))).transpose()?;
    let Some(data) = Object::<Dataset>::of(x) else {
        let x = Matrix::from_script(x).map_err(|error| error.about("`x`"))?;
        let (y, noise) = (y.unwrap_or_else(|| Matrix::zeros(x.rows(), 0)), known_noise(c, x.rows())?);
        return Dataset::new(x, y, noise, elements::symbols(&names(c, "species")?));
    };
    ensure!(!c.options.contains_key("species"), "a data set brings its own species, so give its .x with `species`");
    let data = y.map_or_else(|| Ok((*data).clone()), |y| data.with_targets(y))?;
    let noise = known_noise(c, data.len())?.or_else(|| data.noise.clone());
    data.with_noise(noise)
}

fn read_xyz(c: &Call, path: &Path) -> Result<Dataset> {
    let request = xyz::Request {
        targets: names(c, "target")?,
        charge: c.option("charge")?,
        weight: c.option("weight")?,
        composition: c.option("composition")?,
        x_column: c.option("x_column")?,
        allows_gaps: c.option("missing")?,
        ..Default::default()
    };
    let of = c.option::<String>("of").unwrap_or_default();
    let is_named_virial = |key: &String| key.to_lowercase().contains("virial");
    let is_virial = of == "virial" || of == "stress" && request.targets.iter().any(is_named_virial);
    let data = xyz::read(c.reading(path)?, request)?;
    // The reader has refused any gap that the options do not allow.
    let data = if is_virial {
        data.with_virials_as_stress()
    } else {
        quantity(c).and_then(|of| data.observing(of.unwrap_or(Quantity::Value)))
    };
    data.map_err(|error| error.about(path.display()))
}

fn read_columnar(c: &Call, path: &Path, format: Format) -> Result<Dataset> {
    from_columns(c, &columnar::read(c.reading(path)?, format)?).map_err(|error| error.about(path.display()))
}

/// The array of an `.npy` file, or a map of those of an archive. One that a script cannot hold is left out of the map.
fn all_arrays(archive: &mut Archive) -> Result<Dynamic> {
    let mut arrays = Map::new();
    for name in archive.names.clone() {
        let (array, subject) = (archive.array(&name)?, archive.subject(&name));
        if archive.is_single() {
            return from_numpy(array).map_err(|error| error.about(subject));
        } else if let Contents::Other(what) = array.contents {
            warn(format!("{subject} is left out: it holds {what}"));
        } else {
            arrays.insert(name.into(), from_numpy(array)?);
        }
    }
    Ok(arrays.into())
}

impl FromScript for Composition {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if value.is_array() {
            return Vec::from_script(value).map(Self::Atoms);
        }
        String::from_script(value).map(Self::Formula).or_else(|_| usize::from_script(value).map(Self::Frame))
    }
}

bindings! {
    /// Points with their targets, a row for each. Without `y` it serves for prediction only. `noise` gives
    /// each point a known variance, which adds to the model's. `species` names the atoms of a molecule,
    /// whose row is (x0, y0, z0, x1, ...). A label such as `H5` becomes its element; one that is no element has the atomic number `()`.
    /// `x` may also be a data set, whose points or structures then get new targets or a new `of`.
    /// With `missing`, NaN in `y` is a target that was not observed.
    /// The readers take `of` and `missing` too, and for them an empty field is such a gap as well.
    ///
    /// `of` says what the targets are, for a field with p outputs on points with d coordinates:
    ///
    /// | `of` | Columns |
    /// |---|---|
    /// | `"value"` | The p outputs. This is the default. |
    /// | `"jacobian"` | Output r by coordinate c, in column r d + c. For a scalar it is the gradient. |
    /// | `"forces"` | Minus the gradient |
    /// | `"stress"` | The derivatives of a cell's energy by a strain, over its volume: nine numbers with ASE's sign. Six are taken in Voigt's order. |
    /// | `"hessian"` | Output r by the coordinates a and b, in column (r d + a) d + b |
    /// | `"laplacian"` | One for each output |
    /// | `"divergence"`, `"curl"` | For p = d. The curl is one number in the plane, and three in space. |
    /// | A closure of `u` and `x` | What it returns, which must be linear in `u.value`, `u.jacobian` and `u.hessian` |
    ///
    /// For a scalar field those three are a number, a vector and a matrix. Otherwise they are a vector, a p x d matrix and an
    /// array of p matrices.
    ///
    /// Derivatives keep a model equivariant, and so do gaps. But derivatives, and gaps in only some outputs of a point, give up
    /// the frame reduction of `fundamental` and `coregional`: the p outputs are then solved together, at up to p³ times the cost.
    /// > let data = dataset(x, sin(x));
    /// > print(data);
    /// > print(data.y[0]);
    /// > print(dataset([[0], [1]], [[0.5, 0.0 / 0.0], [1, 2]], #{ missing: true }));
    /// > print(dataset(x, zeros(x.rows), #{ of: |u, x| u.jacobian[0][0] + x[1] * u.value[1] }));
    "dataset(x, y?, #{ noise, weights, species, of, missing: false })" => |c, x: Dynamic, y: Option<Dynamic>| {
        weighted(c, described(c, dataset(c, &x, y)?)?)?
    };
    "data.of" => |_, data: Arc<Dataset>| data.of.name().to_owned();
    "data.x" => |_, data: Arc<Dataset>| data.points()?;
    "data.y" => |_, data: Arc<Dataset>| &data.y;
    "data.len" => |_, data: Arc<Dataset>| data.len();
    "data.species" => |c, data: Arc<Dataset>| c.array(data.species.clone());
    "data.atomic_numbers" => |c, data: Arc<Dataset>| c.array(data.species.iter().map(|symbol| elements::atomic_number(symbol)));
    "data.noise" => |_, data: Arc<Dataset>| data.noise.clone();
    "data.weights" => |_, data: Arc<Dataset>| data.weights.clone();

    /// The standard atomic weights of some elements, in daltons. `"D"` and `"T"` are the isotopes of hydrogen.
    /// > print(atomic_masses(["O", "H", "D"]));
    "atomic_masses(species)" => |_, species: Many<String>| {
        let mass = |symbol: &String| atomic_mass(symbol).ok_or_else(|| invalid!("`{symbol}` is no element, so it has no mass"));
        elements::symbols(&species.0).iter().map(mass).collect::<Result<Vec<f64>>>()?
    };

    /// Some of the points: those with these indices, or a random choice of a count or of a share below 1.
    /// `split` gives a map with `train` and `test`, and `join` puts two data sets together. `folds` gives an array of such maps, in
    /// which each point is tested once. Without `shuffle`, a fold's test points follow each other, which suits a trajectory.
    /// With `keep_numbers`, warnings and `post.outliers` call a subset's points by the indices that they had before.
    /// `labelled` is such a subset, of the points that have at least one target.
    ///
    /// `first_copies` has for each point the index of its first copy, or its own. Frames are copies if they have one geometry, however
    /// turned or ordered, and other points if they and their targets are equal. A random `split` and `folds` keep copies together.
    /// > let parts = field.split(#{ test: 0.25, seed: 1 });
    /// > print(parts.train.subset(0..10).join(parts.test));
    /// > print(field.folds(4).map(|fold| rmse(post.condition(fold.train, exact()).predict(fold.test), fold.test)));
    "data.subset(indices, #{ seed, keep_numbers: false })" => |c, data: Arc<Dataset>, indices: Subset| {
        let data = if c.option("keep_numbers")? { Arc::new(data.numbered()) } else { data };
        data.subset(&c.seeded(indices)?)?
    };
    "data.labelled()" => |_, data: Arc<Dataset>| data.labelled()?;
    "data.first_copies" => |c, data: Arc<Dataset>| c.array(data.first_copies()?);
    "data.split(#{ test: 0.2, seed })" => |c, data: Arc<Dataset>| {
        let (train, test) = data.split(&c.seeded(c.option("test")?)?)?;
        c.map([("train", train), ("test", test)])
    };
    "data.folds(count, #{ shuffle: true, seed })" => |c, data: Arc<Dataset>, count: usize| {
        let seed = if c.option("shuffle")? { Some(c.seed()?) } else { None };
        c.array(data.folds(count, seed)?.into_iter().map(|(train, test)| c.map([("train", train), ("test", test)])))
    };
    "data.join(more)" => |_, data: Arc<Dataset>, more: Arc<Dataset>| data.joined(&more)?;

    /// `"nmf"`: 21,000 geometries of N-methylformamide in ångström, from molecular dynamics at 500 K with
    /// GFN2-xTB, and their dipoles in debye. The first three atoms are the amide's C, N and O.
    /// `"nmf_run"`: 2,000 consecutive frames of the same molecule near 300 K, 1 fs apart, with their dipoles.
    ///
    /// `"clusters"`: 660 geometries of ten small molecules and of clusters of up to ten water molecules, with the same method.
    /// Its `target` is `"dipole"` (debye), `"energy"` (eV) or `"forces"` (eV/Å).
    /// > print(bundled("nmf"));
    /// > print(bundled("clusters", #{ target: "forces" }));
    "bundled(name, #{ target: \"dipole\" })" => |c, name: String| bundled(&name, &c.option::<String>("target")?)?;

    /// Molecules from a plain or an extended XYZ file. `target` is a key of the comment line or a column of
    /// the atoms, or an array of them. The frames may differ in their atoms, and may have cells; `structures` describes the
    /// layouts. `charge` is the key of each frame's total charge. An isolated atom needs no forces. `composition`
    /// keeps those that are like a frame (by its index), or have a formula (`"CH4"`) or a list of species.
    /// With `missing`, a frame that lacks the target has a gap. `weight` is the key of each frame's weight, which is 1 where it is left out.
    /// `of: "virial"` turns virials into stresses, and so does `of: "stress"` for a key with "virial" in its name.
    /// `x_column` says which field of an atom's line is x, counted from 0, where the file does not declare it.
    ///
    /// `write_xyz` writes the targets under the key `target`, and a prediction's `mean`, `sd` and `error`
    /// under `name`, `name_sd` and `name_error`. With `per_atom` they are columns of the atoms. Forces are always
    /// columns of the atoms, and by default they are called `forces`, where ASE finds them: those of the data if it has any,
    /// and otherwise those of the prediction. A posterior that was calibrated on its own data adds `name_novelty`, the highest in each frame.
    ///
    /// The model's unit is written under `name_unit`. `unit` gives it for data alone, or for a model that has none. Numbers with a known unit are
    /// converted to eV and e Å, with a warning, under ASE's keys: `energy`, `free_energy`, `energies`, `forces`, `stress`, `stresses`, `virial`,
    /// `dipole` and `born_effective_charges`. Any other unit becomes part of such a key, as in `energy_meV`. A predicted `dipole` without a unit gets a warning.
    ///
    /// `D` and `T` are written as `H`, with a column `masses` for ASE and a column `isotope` for egp. A model that has seen only `H` takes them for
    /// that. A Jacobian is written atom by atom in the atoms' columns, and output by output in the comment line. Either reads back with `of: "jacobian"`.
    /// > write_xyz("few.xyz", molecules.test, #{ target: "mu" });
    /// > print(read_xyz("few.xyz", #{ target: "mu" }));
    "read_xyz(path, #{ target, charge, weight, composition, x_column, of, missing: false })" => |c, path: PathBuf| read_xyz(c, &path)?;
    "write_xyz(path, data, prediction?, #{ target: \"target\", name: \"prediction\", per_atom: false, unit })" => |c, path: PathBuf, data: Arc<Dataset>, prediction: Option<Arc<Prediction>>| {
        xyz::write(&path, &data, &xyz_properties(c, &data, prediction.as_deref())?)?
    };

    /// What an XYZ file has besides its structures. `keys` maps each key of the comment lines to its text in each frame, which is `()` where a frame
    /// lacks it. `columns` are the names of the atoms' further columns.
    /// > write_xyz("few.xyz", molecules.test.subset(2), #{ target: "mu" });
    /// > print(xyz_keys("few.xyz"));
    "xyz_keys(path)" => |c, path: PathBuf| {
        let xyz::Keys { of_frames, columns } = xyz::keys(c.reading(&path)?)?;
        let keys: Map = of_frames.into_iter().map(|(key, texts)| (key.into(), c.array(texts))).collect();
        c.map([("keys", Dynamic::from_map(keys)), ("columns", c.array(columns))])
    };

    /// A data set from the columns of a file, by their names or their indices. Without `x`, the points are
    /// all the other columns but pandas' index and an unnamed first one, as R and pandas write. A column of lists gives a
    /// column for each entry. The options of a CSV file are those of `read_table`.
    /// > runs.save("runs.csv");
    /// > print(read_csv("runs.csv", #{ x: ["n"], y: ["rmse"] }));
    "read_csv(path, #{ x, y, noise, of, missing: false, delimiter, decimal, header, encoding, skip: 0, footer, comments, empty_rows })" => |c, path: PathBuf| {
        let table = csv::read(c.reading(&path)?, &csv::Dialect { for_dataset: true, ..dialect(c)? })?;
        from_columns(c, &table).map_err(|error| error.about(path.display()))?
    };
    "read_parquet(path, #{ x, y, noise, of, missing: false })" => |c, path: PathBuf| read_columnar(c, &path, Format::Parquet)?;
    "read_arrow(path, #{ x, y, noise, of, missing: false })" => |c, path: PathBuf| read_columnar(c, &path, Format::Arrow)?;

    /// A data set from the arrays of a NumPy archive. An array's first axis runs over the points, and its others are flattened.
    /// `species` names an array of atomic numbers or of symbols. Without `x`, the result is a map of all arrays, or the one
    /// array of an `.npy` file. `write_npz` takes a map of numbers, text, vectors, matrices and arrays of them.
    /// > write_npz("few.npz", #{ R: molecules.test.x, D: molecules.test.y, Z: molecules.test.species });
    /// > print(read_npz("few.npz", #{ x: "R", y: "D", species: "Z" }));
    "read_npz(path, #{ x, y, species, of, missing: false })" => |c, path: PathBuf| {
        let mut archive = Archive::open(c.reading(&path)?)?;
        if c.options.is_empty() {
            all_arrays(&mut archive)?
        } else {
            let species = c.option::<Option<String>>("species")?;
            let data = archive.dataset(&c.option::<Many<String>>("x")?.0, &names(c, "y")?, species.as_deref())?;
            described(c, data).map_err(|error| error.about(path.display()))?.to_script(c)
        }
    };
    "read_npy(path)" => |c, path: PathBuf| all_arrays(&mut Archive::open(c.reading(&path)?)?)?;
    "write_npz(path, arrays)" => |_, path: PathBuf, arrays: Map| {
        let mut named = Vec::new();
        for (name, value) in arrays {
            named.push((name.to_string(), Shaped::from_script(&value).map_err(|error| error.about(format_args!("`{name}`")))?));
        }
        numpy::write(&path, &named)?
    };

    /// JSON from a file, as text, and into a file. Vectors and matrices become arrays, and NaN becomes `null`.
    /// Python's `NaN` and `Infinity` are read as those numbers.
    /// > write_json("fit.json", post.params);
    /// > print(json(read_json("fit.json")));
    "read_json(path)" => |c, path: PathBuf| from_json(json::read(c.reading(&path)?)?);
    "json(value)" => |_, value: Dynamic| crate::script::values::to_json(&value)?.to_string();
    "write_json(path, value)" => |_, path: PathBuf, value: Dynamic| {
        let json = crate::script::values::to_json(&value)?;
        crate::runtime::files::write_atomically(&path, |file| writeln!(file, "{json}"))?
    };
}

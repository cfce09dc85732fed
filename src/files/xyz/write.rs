//! Extended XYZ, as ASE reads it.

use std::io::Write;
use std::path::Path;

use super::extras::{Column, Extras, as_one_word, quoted};
use super::frame::ISOTOPE;
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::runtime::files::write_atomically;
use crate::structure::elements::HYDROGEN_ISOTOPES;
use crate::structure::{Structure, atomic_mass};

/// Some numbers for each frame.
pub struct Property {
    pub name: String,
    /// NaN is a gap.
    pub values: Vec<Vec<f64>>,
    /// Whether a frame's numbers are shared out among its atoms, as more columns of their lines.
    pub per_atom: bool,
    pub unit: Option<String>,
}

impl Property {
    pub fn key_of_unit(&self) -> String {
        format!("{}_unit", self.name)
    }
}

fn spaced(values: &[f64]) -> String {
    values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(" ")
}

pub fn write(path: &Path, data: &Dataset, properties: &[Property]) -> Result<()> {
    write_atomically(path, writer(data, properties, Vec::new())?)
}

/// Checks the properties, and gives the function that writes the frames. `extras` is empty, or has what each frame held in
/// the file that it came from, under other names than those of the properties.
pub fn writer(
    data: &Dataset,
    properties: &[Property],
    extras: Vec<Extras>,
) -> Result<impl FnOnce(&mut dyn Write) -> std::io::Result<()>> {
    let frames = data.frames()?;
    ensure!(data.elements().iter().all(|label| label.split_whitespace().eq([label])), "a species must be one word");
    // That frames are known to be neutral is written too, unless a property needs the key.
    let is_key_free = properties.iter().all(|property| !property.name.eq_ignore_ascii_case("charge"));
    let has_charges = frames.iter().any(|frame| frame.charge != 0.0 || frame.states_charge() && is_key_free);
    for (k, Property { name, values, per_atom, .. }) in properties.iter().enumerate() {
        let is_plain = name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        let own_keys =
            ["properties", "lattice", "pbc", "pos", "species"].into_iter().chain(has_charges.then_some("charge"));
        let mut taken = own_keys.chain(properties[..k].iter().map(|earlier| &*earlier.name));
        ensure!(is_plain, "`{name}` cannot be a key: use letters, digits and `_`");
        ensure!(!taken.any(|other| other.eq_ignore_ascii_case(name)), "the key `{name}` is taken");
        ensure!(
            values.len() == data.len(),
            "`{name}` has {} rows, and there are {} molecules",
            values.len(),
            data.len()
        );
        for (own, frame) in values.iter().zip(frames.iter()).filter(|_| *per_atom) {
            let (columns, atoms) = (own.len(), frame.atoms());
            ensure!(columns % atoms == 0, "the {columns} columns of `{name}` cannot be shared among {atoms} atoms");
        }
    }
    Ok(move |file: &mut dyn Write| {
        let mut extras = extras.into_iter();
        frames.iter().enumerate().try_for_each(|(index, frame)| {
            let mut extras = extras.next().unwrap_or_default();
            add_isotopes(&mut extras, frame, properties);
            write_frame(file, frame, has_charges, properties, index, &extras)
        })
    })
}

/// ASE has no species `D` or `T`, and knows them only as hydrogen with another mass.
fn element(species: &str) -> &str {
    if HYDROGEN_ISOTOPES.contains(&species) { "H" } else { species }
}

/// If the frame has isotopes, adds the column from which egp reads them and the one from which ASE does.
fn add_isotopes(extras: &mut Extras, frame: &Structure, properties: &[Property]) {
    if frame.species.iter().all(|species| element(species) == species) {
        return;
    }
    let mass = |species: &String| atomic_mass(species).unwrap_or(f64::NAN).to_string();
    let masses = frame.species.iter().map(mass).collect();
    for (name, form, values) in [(ISOTOPE, "S:1", frame.species.to_vec()), ("masses", "R:1", masses)] {
        if !extras.has(name) && properties.iter().all(|property| property.name != name) {
            extras.columns.push(Column { name: name.into(), form: form.into(), values });
        }
    }
}

/// `index` is the frame's place in the properties.
fn write_frame(
    file: &mut dyn Write,
    frame: &Structure,
    has_charge: bool,
    properties: &[Property],
    index: usize,
    extras: &Extras,
) -> std::io::Result<()> {
    let atoms = frame.atoms();
    let (of_atoms, of_frame): (Vec<&Property>, Vec<&Property>) = properties.iter().partition(|own| own.per_atom);
    writeln!(file, "{atoms}")?;
    if let Some(cell) = &frame.cell {
        write!(file, "Lattice=\"{}\" ", spaced(cell.vectors.as_flattened()))?;
    }
    write!(file, "Properties=species:S:1:pos:R:3")?;
    for Property { name, values, .. } in &of_atoms {
        write!(file, ":{name}:R:{}", values[index].len() / atoms)?;
    }
    for Column { name, form, .. } in &extras.columns {
        write!(file, ":{name}:{form}")?;
    }
    for Property { name, values, .. } in &of_frame {
        write!(file, " {name}=\"{}\"", spaced(&values[index]))?;
    }
    for property in properties {
        if let Some(unit) = &property.unit {
            write!(file, " {}={}", property.key_of_unit(), quoted(&unit.replace(char::is_control, " ")))?;
        }
    }
    if has_charge && !extras.keys.iter().any(|(key, _)| key.eq_ignore_ascii_case("charge")) {
        write!(file, " charge={}", frame.charge)?;
    }
    let pbc = frame.cell.map_or([false; 3], |cell| cell.pbc).map(|repeats| if repeats { "T" } else { "F" });
    write!(file, " pbc=\"{}\"", pbc.join(" "))?;
    for (key, value) in &extras.keys {
        // The box around a molecule that does not repeat is no part of the structure, so it is still to be written.
        let is_written = key.eq_ignore_ascii_case("pbc") || key.eq_ignore_ascii_case("lattice") && frame.cell.is_some();
        if !is_written {
            write!(file, " {}={value}", as_one_word(key))?;
        }
    }
    writeln!(file, "{}{}", if extras.flags.is_empty() { "" } else { " " }, extras.flags)?;
    for (atom, (species, position)) in frame.species.iter().zip(&frame.positions).enumerate() {
        let mut numbers = position.to_vec();
        for Property { values, .. } in &of_atoms {
            let width = values[index].len() / atoms;
            numbers.extend(&values[index][atom * width..][..width]);
        }
        write!(file, "{} {}", element(species), spaced(&numbers))?;
        extras.columns.iter().try_for_each(|column| write!(file, " {}", column.values[atom]))?;
        writeln!(file)?;
    }
    Ok(())
}

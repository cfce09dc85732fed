//! Extended XYZ, as ASE reads it.

use std::io::Write;
use std::path::Path;

use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::runtime::files::write_atomically;
use crate::structure::Structure;

/// Some numbers for each frame.
pub struct Property {
    pub name: String,
    /// NaN is a gap.
    pub values: Vec<Vec<f64>>,
    /// Whether a frame's numbers are shared out among its atoms, as more columns of their lines.
    pub per_atom: bool,
}

fn spaced(values: &[f64]) -> String {
    values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(" ")
}

pub fn write(path: &Path, data: &Dataset, properties: &[Property]) -> Result<()> {
    write_atomically(path, writer(data, properties)?)
}

/// Checks the properties, and gives the function that writes the frames.
pub fn writer(data: &Dataset, properties: &[Property]) -> Result<impl FnOnce(&mut dyn Write) -> std::io::Result<()>> {
    let frames = data.frames()?;
    ensure!(data.elements().iter().all(|label| label.split_whitespace().eq([label])), "a species must be one word");
    let has_charges = frames.iter().any(|frame| frame.charge != 0.0);
    for (k, Property { name, values, per_atom }) in properties.iter().enumerate() {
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
        let mut frames = frames.iter().enumerate();
        frames.try_for_each(|(index, frame)| write_frame(file, frame, has_charges, properties, index))
    })
}

/// `index` is the frame's place in the properties.
fn write_frame(
    file: &mut dyn Write,
    frame: &Structure,
    has_charge: bool,
    properties: &[Property],
    index: usize,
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
    for Property { name, values, .. } in &of_frame {
        write!(file, " {name}=\"{}\"", spaced(&values[index]))?;
    }
    if has_charge {
        write!(file, " charge={}", frame.charge)?;
    }
    let pbc = frame.cell.map_or([false; 3], |cell| cell.pbc).map(|repeats| if repeats { "T" } else { "F" });
    writeln!(file, " pbc=\"{}\"", pbc.join(" "))?;
    for (atom, (species, position)) in frame.species.iter().zip(&frame.positions).enumerate() {
        let mut numbers = position.to_vec();
        for Property { values, .. } in &of_atoms {
            let width = values[index].len() / atoms;
            numbers.extend(&values[index][atom * width..][..width]);
        }
        writeln!(file, "{species} {}", spaced(&numbers))?;
    }
    Ok(())
}

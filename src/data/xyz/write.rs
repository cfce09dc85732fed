//! Extended XYZ, as ASE reads it.

use std::io::Write;
use std::path::Path;

use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::runtime::files::write_atomically;

/// A row of numbers for each frame.
pub struct Property {
    pub name: String,
    /// NaN is a gap.
    pub values: Matrix,
    /// Whether each row is shared out among the atoms, as more columns of their lines.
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
    let atoms = data.species.len();
    ensure!(atoms > 0, "the data has no species; give them with dataset(x, y, #{{ species }})");
    ensure!(data.species.iter().all(|label| label.split_whitespace().eq([label])), "a species must be one word");
    let mut header = String::from("Properties=species:S:1:pos:R:3");
    for (k, Property { name, values, per_atom }) in properties.iter().enumerate() {
        let is_plain = name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        let taken = ["properties", "lattice", "pbc", "pos", "species"]
            .into_iter()
            .chain(properties[..k].iter().map(|p| &*p.name));
        ensure!(is_plain, "`{name}` cannot be a key: use letters, digits and `_`");
        ensure!(!taken.into_iter().any(|other| other.eq_ignore_ascii_case(name)), "the key `{name}` is taken");
        ensure!(
            values.rows() == data.len(),
            "`{name}` has {} rows, and there are {} molecules",
            values.rows(),
            data.len()
        );
        ensure!(
            !per_atom || values.cols() % atoms == 0,
            "the {} columns of `{name}` cannot be shared among {atoms} atoms",
            values.cols()
        );
        if *per_atom {
            header += &format!(":{name}:R:{}", values.cols() / atoms);
        }
    }
    let (of_atoms, of_frames): (Vec<&Property>, Vec<&Property>) =
        properties.iter().partition(|property| property.per_atom);
    Ok(move |file: &mut dyn Write| {
        for frame in 0..data.len() {
            write!(file, "{atoms}\n{header}")?;
            for Property { name, values, .. } in &of_frames {
                write!(file, " {name}=\"{}\"", spaced(&values.row(frame)))?;
            }
            writeln!(file, " pbc=\"F F F\"")?;
            let rows: Vec<Vec<f64>> =
                [&data.x].into_iter().chain(of_atoms.iter().map(|p| &p.values)).map(|m| m.row(frame)).collect();
            for (atom, species) in data.species.iter().enumerate() {
                let own: Vec<f64> = rows
                    .iter()
                    .flat_map(|row| &row[atom * row.len() / atoms..][..row.len() / atoms])
                    .copied()
                    .collect();
                writeln!(file, "{species} {}", spaced(&own))?;
            }
        }
        Ok(())
    })
}

//! A frame's periodic cell and its unit of length, as ASE and i-PI write them.

use super::comment::Entry;
use super::value::{numbers, pieces};
use crate::error::{Result, bail, invalid};
use crate::structure::Cell;

const BOHR: f64 = 0.529177210544;

/// The quantities that i-PI names with their units, as in `positions{angstrom}`.
fn quantities(comment: &str) -> impl Iterator<Item = (&str, &str)> {
    comment
        .split_whitespace()
        .filter_map(|word| word.strip_suffix('}')?.split_once('{'))
        .filter(|(name, _)| *name != "CELL")
}

/// In a file of i-PI, what the atoms' three numbers are, and their unit.
pub fn ipi_quantity(comment: &str) -> Option<(&str, &str)> {
    let is_ipi = comment.contains("CELL") || comment.contains("positions{");
    if is_ipi { quantities(comment).find(|(name, _)| *name != "cell") } else { None }
}

/// The length of one of i-PI's units in ångström.
pub fn unit_length(unit: &str) -> Option<f64> {
    match unit {
        "angstrom" | "ase" => Some(1.0),
        "atomic_unit" | "automatic" | "bohr" | "" => Some(BOHR),
        "nanometer" => Some(10.0),
        "picometer" => Some(0.01),
        "meter" => Some(1e10),
        _ => None,
    }
}

/// From three lengths and three angles in degrees, with the first vector along x and the second in the xy plane.
fn from_lengths_and_angles([a, b, c, alpha, beta, gamma]: [f64; 6]) -> [[f64; 3]; 3] {
    let cos = |angle: f64| if angle == 90.0 { 0.0 } else { angle.to_radians().cos() };
    let sin_gamma = gamma.to_radians().sin();
    let (x, y) = (cos(beta), (cos(alpha) - cos(beta) * cos(gamma)) / sin_gamma);
    [[a, 0.0, 0.0], [b * cos(gamma), b * sin_gamma, 0.0], [c * x, c * y, c * (1.0 - x * x - y * y).sqrt()]]
}

fn pbc(value: &str) -> Result<[bool; 3]> {
    let flags: Vec<bool> =
        pieces(value).filter(|word| *word != "_JSON").map(|word| word.starts_with(['T', 't', '1'])).collect();
    match flags[..] {
        [all] => Ok([all; 3]),
        [a, b, c] => Ok([a, b, c]),
        _ => bail!("`pbc` must have three flags, and is `{value:.40}`"),
    }
}

/// The cell under `Lattice`, or under i-PI's `CELL(abcABC)`, `CELL{H}` or `CELL{GENH}` with any kind of bracket.
pub fn lattice(comment: &str, entries: &[Entry]) -> Result<Option<Cell>> {
    let form = |entry: &Entry<'_>| match entry.key.strip_prefix("CELL") {
        Some(form) => ["abcABC", "H", "GENH"].into_iter().find(|known| pieces(form).eq([*known])),
        None => entry.key.eq_ignore_ascii_case("lattice").then_some("Lattice"),
    };
    let Some((form, entry)) = entries.iter().find_map(|entry| Some((form(entry)?, entry))) else { return Ok(None) };
    let values = numbers(entry.value, false).map_err(|error| error.about(format_args!("`{}`", entry.key)))?;
    let mut vectors = match (form, &values[..]) {
        ("abcABC", &[a, b, c, alpha, beta, gamma]) => from_lengths_and_angles([a, b, c, alpha, beta, gamma]),
        ("H", _) if values.len() == 9 => std::array::from_fn(|i| std::array::from_fn(|k| values[3 * k + i])),
        ("GENH" | "Lattice", _) if values.len() == 9 => {
            std::array::from_fn(|i| std::array::from_fn(|k| values[3 * i + k]))
        }
        ("Lattice", &[a, b, c]) => [[a, 0.0, 0.0], [0.0, b, 0.0], [0.0, 0.0, c]],
        _ => bail!("`{}` is no cell: it has {} numbers", entry.key, values.len()),
    };
    if form != "Lattice" {
        // i-PI takes a length without a unit to be in bohr.
        let length = |unit: Option<(&str, &str)>| {
            let unit = unit.map_or("", |(_, unit)| unit);
            unit_length(unit).ok_or_else(|| invalid!("unknown unit of length `{unit}`"))
        };
        let factor = length(quantities(comment).find(|(name, _)| *name == "cell"))? / length(ipi_quantity(comment))?;
        vectors = vectors.map(|vector| vector.map(|entry| factor * entry));
    }
    let flags = entries.iter().find(|entry| entry.key.eq_ignore_ascii_case("pbc"));
    Ok(Cell::new(vectors, flags.map_or(Ok([true; 3]), |flags| pbc(flags.value))?))
}

#[cfg(test)]
mod tests {
    use super::super::comment::entries;
    use super::*;

    #[test]
    fn each_way_to_write_a_cell_gives_its_vectors() {
        let root = 3f64.sqrt();
        let expected = [2.0, 0.0, 0.0, 1.0, root, 0.0, 0.0, 0.0, 5.0];
        let comments = [
            format!("Lattice=\"2 0 0 1 {root} 0 0 0 5\" pbc=\"T T T\""),
            format!("# CELL{{H}}: 2 1 0 0 {root} 0 0 0 5 cell{{angstrom}} positions{{angstrom}}"),
            format!("# CELL[GENH]: 2 0 0 1 {root} 0 0 0 5"),
            "# CELL(abcABC): 0.2 0.2 0.5 90 90 60 Step: 3 Bead: 0 x_centroid{angstrom} cell{nanometer}".into(),
        ];
        for comment in comments {
            let cell = lattice(&comment, &entries(&comment)).unwrap().unwrap();
            let gaps = cell.vectors.as_flattened().iter().zip(expected).map(|(got, expected)| (got - expected).abs());
            assert!(gaps.sum::<f64>() < 1e-12 && cell.pbc == [true; 3], "{comment}: {cell:?}");
        }
    }
}

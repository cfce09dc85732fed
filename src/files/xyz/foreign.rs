//! Other formats for molecules, which are recognised only so that an error can name them.

use crate::files::decode::parse_real;

/// What a line starts with, and the format that has such lines.
const MARKS: [(&str, &str); 22] = [
    ("ATOM  ", "a PDB file"),
    ("HETATM", "a PDB file"),
    ("CRYST1", "a PDB file"),
    ("_cell_length_a", "a CIF file"),
    ("_atom_site", "a CIF file"),
    ("@<TRIPOS>", "a MOL2 file"),
    ("M  END", "an SDF or MOL file"),
    ("ITEM: ", "a LAMMPS dump"),
    ("$coord", "a Turbomole coord file"),
    ("[Molden Format]", "a Molden file"),
    ("PRIMVEC", "an XSF file"),
    ("PRIMCOORD", "an XSF file"),
    ("ATOMIC_POSITIONS", "a Quantum ESPRESSO file"),
    ("lattice_vector ", "an FHI-aims geometry"),
    ("atom ", "an FHI-aims geometry"),
    ("Entering Gaussian System", "an output of Gaussian"),
    ("%chk", "an input of Gaussian"),
    ("#P ", "an input of Gaussian"),
    ("* O   R   C   A *", "an output of ORCA"),
    ("* xyz", "an input of ORCA"),
    ("$DATA", "an input of GAMESS"),
    ("OUTER LOOP", "a Gaussian cube file"),
];

/// The format of a text that is not XYZ, with its article.
pub fn format_of(text: &str) -> Option<&'static str> {
    let lines: Vec<&str> = text.lines().take(200).map(str::trim).collect();
    let words: Vec<Vec<&str>> = lines.iter().map(|line| line.split_whitespace().collect()).collect();
    let is_number = |word: &&str| parse_real(word).is_some();
    let has_numbers = |line: usize, count: usize| {
        words.get(line).is_some_and(|words| words.len() == count && words.iter().all(is_number))
    };
    let is_count =
        |line: usize| words.get(line).and_then(|words| words.first()).is_some_and(|word| word.parse::<usize>().is_ok());
    // Tinker has no comment line, and after the index, the name and the position it has the atom's type and its bonds.
    let is_tinker_atom = |words: &Vec<&str>| {
        words.len() >= 6 && words[0] == "1" && !is_number(&words[1]) && words[2..].iter().all(is_number)
    };
    let is_gromacs_atom = |words: &Vec<&str>| words.len() >= 6 && words[0].starts_with('1') && !is_number(&words[0]);

    if is_count(0) && words.get(if has_numbers(1, 6) { 2 } else { 1 }).is_some_and(is_tinker_atom) {
        Some("a Tinker XYZ or ARC file")
    } else if has_numbers(1, 1) && (2..5).all(|line| has_numbers(line, 3)) {
        Some("a VASP POSCAR or XDATCAR file")
    } else if (2..6).all(|line| has_numbers(line, 4)) && !has_numbers(0, 1) {
        Some("a Gaussian cube file")
    } else if has_numbers(1, 1) && words.get(2).is_some_and(is_gromacs_atom) {
        Some("a GROMACS GRO file")
    } else if lines.get(3).is_some_and(|line| line.ends_with("V2000") || line.ends_with("V3000")) {
        Some("an SDF or MOL file")
    } else if lines.iter().any(|line| line.ends_with("xlo xhi")) {
        Some("a LAMMPS data file")
    } else if has_numbers(0, 1) {
        None
    } else {
        lines.iter().find_map(|line| MARKS.iter().find(|(mark, _)| line.starts_with(mark))).map(|(_, format)| *format)
    }
}

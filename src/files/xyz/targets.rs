//! The targets of the frames, which may belong to a frame or to its atoms.

use std::sync::Arc;

use super::frame::Frame;
use crate::error::{Kind, Result, ensure};
use crate::structure::Structure;
use crate::text;

/// What one frame has under some keys.
pub struct Targets {
    /// That of the frame's comment.
    line: usize,
    /// The numbers under each key, and whether they are those of the atoms. If the frame lacks a key, other frames show
    /// what to put in its place: no force on an isolated atom, or else a gap.
    keys: Vec<Result<(Vec<f64>, bool)>>,
    allows_gaps: bool,
}

impl Targets {
    pub fn read(frame: &Frame, structure: &Structure, keys: &[String], allows_gaps: bool) -> Result<Self> {
        let mut found = Vec::new();
        for key in keys {
            let mut numbers = Vec::new();
            match frame.target(key, allows_gaps, &mut numbers) {
                Err(error)
                    if (allows_gaps || structure.atoms() == 1) && error.kind == Kind::Invalid && !frame.has(key) =>
                {
                    found.push(Err(error))
                }
                of_atoms => found.push(Ok((numbers, of_atoms?))),
            }
        }
        Ok(Self { line: frame.line + 1, keys: found, allows_gaps })
    }
}

/// The numbers of each frame, and whether they run over the atoms. Several keys stand side by side: in a frame's row if all
/// frames have the same atoms, and otherwise in an atom's row if they belong to the atoms.
pub fn arrange(frames: Vec<Targets>, structures: &[Arc<Structure>]) -> Result<(Vec<Vec<f64>>, bool)> {
    let is_mixed = structures.iter().any(|own| own.species != structures[0].species);
    // For each key, the first frame that has it, whether it belongs to the atoms, and its numbers for each atom or frame.
    let shape = |key: usize| {
        let of_frame = |(index, frame): (usize, &Targets)| {
            let (numbers, of_atoms) = frame.keys[key].as_ref().ok()?;
            Some((index, *of_atoms, numbers.len() / if *of_atoms { structures[index].atoms() } else { 1 }))
        };
        frames.iter().enumerate().find_map(of_frame).unwrap_or((0, false, 0))
    };
    let shapes: Vec<(usize, bool, usize)> = (0..frames[0].keys.len()).map(shape).collect();
    let of_atoms = shapes.iter().filter(|(_, of_atoms, _)| *of_atoms).count();
    ensure!(
        !is_mixed || of_atoms == 0 || of_atoms == shapes.len(),
        "the frames differ in their atoms, so targets of the atoms and of the frames cannot stand side by side; read each by itself"
    );
    let arranged = |(frame, structure): (Targets, &Arc<Structure>)| {
        let mut keys = Vec::new();
        for (found, &(first, of_atoms, width)) in frame.keys.into_iter().zip(&shapes) {
            let expected = width * if of_atoms { structure.atoms() } else { 1 };
            let numbers = match found {
                Ok((numbers, _)) => numbers,
                Err(_) if of_atoms && expected == 3 && structure.atoms() == 1 => vec![0.0; 3],
                Err(_) if frame.allows_gaps && expected > 0 => vec![f64::NAN; expected],
                Err(error) => return Err(error),
            };
            ensure!(
                numbers.len() == expected,
                "line {}: the target has {}, and frame {first} calls for {expected}",
                frame.line,
                text::count(numbers.len(), "number")
            );
            keys.push((numbers, width));
        }
        if !is_mixed || of_atoms == 0 {
            return Ok(keys.into_iter().flat_map(|(numbers, _)| numbers).collect());
        }
        let of_atom = |atom: usize| keys.iter().flat_map(move |(numbers, width)| &numbers[atom * width..][..*width]);
        Ok((0..structure.atoms()).flat_map(of_atom).copied().collect())
    };
    let targets = frames.into_iter().zip(structures).map(arranged).collect::<Result<_>>()?;
    Ok((targets, if is_mixed { of_atoms > 0 } else { of_atoms == 1 && shapes.len() == 1 }))
}

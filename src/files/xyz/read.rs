//! Frames into a data set.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;

use super::cell::{ipi_quantity, unit_length};
use super::foreign::format_of;
use super::frame::Frame;
use super::targets::{self, Targets};
use crate::data::Dataset;
use crate::error::{Kind, Result, ensure, invalid};
use crate::files::decode::read_text;
use crate::runtime::{check_interrupt, warn};
use crate::structure::Structure;
use crate::structure::elements::symbols;

const LINES_TOGETHER: usize = 4096;

/// Which frames to keep of a file that holds several molecules.
#[derive(Clone)]
pub enum Composition {
    /// Those with the atoms of this frame, in its order.
    Frame(usize),
    /// Those with these atoms in this order.
    Atoms(Vec<String>),
    /// Those with a formula such as `CH4`.
    Formula(String),
}

/// What to take from a file, and how.
#[derive(Clone, Default)]
pub struct Request {
    /// The targets under several keys stand side by side.
    pub targets: Vec<String>,
    /// The key of each frame's total charge.
    pub charge: Option<String>,
    /// Whether to warn if no `charge` is asked for and a frame states one.
    pub minds_charge: bool,
    pub composition: Option<Composition>,
    /// The field of x on an atom's line, from 0, where no `Properties` declares it.
    pub x_column: Option<usize>,
    /// Whether a target may be NaN.
    pub allows_gaps: bool,
    /// The lines of the file that came before the text, if it is read in batches.
    pub lines_before: usize,
}

type Filter = Box<dyn Fn(&[String]) -> bool>;

fn tally(elements: impl Iterator<Item = (String, usize)>) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::<String, usize>::new();
    for (element, count) in elements {
        let sum = counts.entry(element).or_default();
        *sum = sum.saturating_add(count);
    }
    counts
}

fn formula_counts(formula: &str) -> BTreeMap<String, usize> {
    let spaced: String = formula.chars().flat_map(|c| c.is_uppercase().then_some(' ').into_iter().chain([c])).collect();
    tally(spaced.split_whitespace().map(|part| {
        let (element, count) = part.split_at(part.find(|c: char| c.is_ascii_digit()).unwrap_or(part.len()));
        (element.to_owned(), count.parse().unwrap_or(1))
    }))
}

pub fn read(path: &Path, request: Request) -> Result<Dataset> {
    from_text(&read_text(path, None)?, path, request)
}

pub(super) fn from_text(text: &str, path: &Path, request: Request) -> Result<Dataset> {
    let data = parse(text, &path.display().to_string(), request).map_err(|error| match format_of(text) {
        Some(format)
            if error.kind == Kind::Invalid && frames(text, None, 0).next().is_some_and(|first| first.is_err()) =>
        {
            invalid!("it seems to be {format}, which egp does not read; ASE or Open Babel can convert it to XYZ")
        }
        _ => error,
    });
    data.map_err(|error| error.about(path.display()))
}

fn frames(text: &str, x_column: Option<usize>, lines_before: usize) -> impl Iterator<Item = Result<Frame<'_>>> {
    let mut lines = text.lines().zip(lines_before + 1..);
    std::iter::from_fn(move || check_interrupt().and_then(|()| Frame::next(&mut lines, x_column)).transpose())
}

/// Warns of what a frame says about its positions that the data set does not keep.
fn warn_of_geometry(frame: &Frame, file: &str) {
    if let Some(before_x) = frame.before_x {
        warn(format!("{file}: the fields before x are taken for {before_x}; the option `x_column` decides"));
    }
    match ipi_quantity(frame.comment) {
        Some(("positions" | "x_centroid", unit)) if unit_length(unit) != Some(1.0) => {
            let unit = if unit_length(unit) == unit_length("bohr") { "bohr" } else { unit };
            warn(format!("{file} has its positions in {unit}, and they are not converted"));
        }
        Some(("positions" | "x_centroid", _)) | None => {}
        Some((quantity, _)) => warn(format!("{file} holds {quantity}, and they are read as positions")),
    }
}

/// The frames of the next lines, whose numbers several threads then read, and any error that ended them.
fn next_batch<'a, T>(frames: &mut impl Iterator<Item = Result<(Frame<'a>, T)>>) -> (Vec<(Frame<'a>, T)>, Result<()>) {
    let mut batch: Vec<(Frame, T)> = Vec::new();
    while batch.last().is_none_or(|last| last.0.line - batch[0].0.line < LINES_TOGETHER) {
        match frames.next() {
            Some(Ok(frame)) => batch.push(frame),
            Some(Err(error)) => return (batch, Err(error)),
            None => break,
        }
    }
    (batch, Ok(()))
}

fn parse(text: &str, file: &str, request: Request) -> Result<Dataset> {
    let Request { targets, charge, minds_charge, composition, x_column, allows_gaps, lines_before } = request;
    let frames = || frames(text, x_column, lines_before);
    let is_wanted: Filter = match composition {
        None => Box::new(|_| true),
        Some(Composition::Formula(formula)) => {
            let counts = formula_counts(&formula);
            Box::new(move |species| tally(species.iter().map(|element| (element.clone(), 1))) == counts)
        }
        Some(Composition::Atoms(atoms)) => {
            let atoms = symbols(&atoms);
            Box::new(move |species| species == atoms)
        }
        Some(Composition::Frame(index)) => {
            let found = frames().enumerate().find(|(k, frame)| *k == index || frame.is_err());
            let atoms = symbols(&found.ok_or_else(|| invalid!("there is no frame {index}"))?.1?.labels()?);
            Box::new(move |species| species == atoms)
        }
    };
    let (mut structures, mut values) = (Vec::new(), Vec::new());
    // The labels of the frame before, with what they stand for, since they rarely change.
    let (mut labels, mut species, mut keeps) = (Vec::new(), Arc::<[String]>::default(), false);
    let mut with_species = frames().map(|frame| {
        let frame = frame?;
        if frame.labels()? != labels {
            labels = frame.labels()?;
            species = symbols(&labels).into();
            keeps = is_wanted(&species);
        }
        Ok((frame, keeps.then(|| species.clone())))
    });
    let mut last = None;
    loop {
        let (mut batch, outcome) = next_batch(&mut with_species);
        let kept: Vec<_> = batch.iter().filter_map(|(frame, species)| Some((frame, species.as_ref()?))).collect();
        let read = |&(frame, species): &(&Frame, &Arc<[String]>)| {
            let structure = structure(frame, species, charge.as_deref(), file)?;
            Ok((Targets::read(frame, &structure, &targets, allows_gaps)?, Arc::new(structure)))
        };
        // All results are collected, so that the first error in the file is the one that is reported.
        for (found, (frame, _)) in kept.par_iter().map(read).collect::<Vec<Result<_>>>().into_iter().zip(kept) {
            let (own, structure) = found?;
            values.push(own);
            structures.push(structure);
            warn_of_geometry(frame, file);
            if minds_charge && charge.is_none() {
                warn_of_unread_charge(frame, file);
            }
        }
        outcome?;
        match batch.pop() {
            Some((frame, _)) => last = Some(frame),
            None => break,
        }
    }
    let last = last.ok_or_else(|| invalid!("it has no frames"))?;
    if !text.ends_with(char::is_whitespace) && last.ends_early() {
        warn(format!("{file} may be cut short: its last number has fewer decimals than those above it"));
    }
    ensure!(!structures.is_empty(), "no frame has that composition");
    let (targets, of_atoms) = targets::arrange(values, &structures)?;
    Dataset::of_structures(structures.into(), &targets, of_atoms)
}

fn warn_of_unread_charge(frame: &Frame, file: &str) {
    let mut charge = Vec::new();
    if frame.has("charge") && frame.target("frame:charge", false, &mut charge).is_ok() && charge != [0.0] {
        warn(format!(
            "{file} has frames with a `charge`, and they are taken to be neutral; to read it, name that key with the option \
             `charge` or with --charge"
        ));
    }
}

/// `charge` is the key of the total charge.
fn structure(frame: &Frame, species: &Arc<[String]>, charge: Option<&str>, file: &str) -> Result<Structure> {
    let (mut positions, mut charges) = (Vec::new(), Vec::new());
    frame.positions(&mut positions)?;
    if let Some(key) = charge {
        let is_partial = frame.target(key, false, &mut charges)?;
        ensure!(
            charges.len() == 1 && !is_partial,
            "line {}: the charge `{key}` must be one number of the comment line",
            frame.line + 1
        );
    }
    let cell = frame.lattice().unwrap_or_else(|error| {
        warn(format!(
            "{file}: a frame is read without its cell, which is not clear: {}",
            error.message.split_once(": ").unwrap_or_default().1
        ));
        None
    });
    Structure::new(species.clone(), positions.as_chunks().0.to_vec(), cell, charges.pop().unwrap_or(0.0))
}

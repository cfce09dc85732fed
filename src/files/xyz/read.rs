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
use crate::structure::elements::symbols;
use crate::structure::{ChargeSource, Structure};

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
    /// A key that may hold the charge, besides the usual ones. It is only noted.
    pub likely_charge: Option<String>,
    /// The key of each frame's weight.
    pub weight: Option<String>,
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
    let Request { targets, charge, likely_charge, weight, composition, x_column, allows_gaps, lines_before } = request;
    let likely_keys: Vec<&str> = likely_charge.as_deref().into_iter().chain(["charge", "total_charge"]).collect();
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
    let (mut structures, mut values, mut weights) = (Vec::new(), Vec::new(), Vec::new());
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
            let structure = structure(frame, species, charge.as_deref(), &likely_keys, file)?;
            Ok((Targets::read(frame, &structure, &targets, allows_gaps)?, Arc::new(structure)))
        };
        // All results are collected, so that the first error in the file is the one that is reported.
        for (found, (frame, _)) in kept.par_iter().map(read).collect::<Vec<Result<_>>>().into_iter().zip(kept) {
            let (own, structure) = found?;
            values.push(own);
            structures.push(structure);
            warn_of_geometry(frame, file);
            if let Some(key) = &weight {
                weights.push(frame.has(key).then(|| one_number(frame, "weight", key)).transpose()?);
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
    let data = Dataset::of_structures(structures.into(), &targets, of_atoms)?;
    let Some(key) = weight else { return Ok(data) };
    ensure!(weights.iter().any(Option::is_some), "no frame has the weight `{key}`");
    data.with_weights(weights.into_iter().map(|own| own.unwrap_or(1.0)).collect())
}

/// The number under a key of the comment line. `what` it is goes into the message.
fn one_number(frame: &Frame, what: &str, key: &str) -> Result<f64> {
    let mut numbers = Vec::new();
    let is_of_atoms = frame.target(key, false, &mut numbers)?;
    ensure!(
        numbers.len() == 1 && !is_of_atoms,
        "line {}: the {what} `{key}` must be one number of the comment line",
        frame.line + 1
    );
    Ok(numbers[0])
}

/// `key` is that of the total charge. Without it, the structure notes what the frame has under the first of the `likely_keys`.
fn structure(
    frame: &Frame,
    species: &Arc<[String]>,
    key: Option<&str>,
    likely_keys: &[&str],
    file: &str,
) -> Result<Structure> {
    let mut positions = Vec::new();
    frame.positions(&mut positions)?;
    let unread = |key: &&str| {
        let entry =
            frame.entries.iter().find(|entry| entry.key.eq_ignore_ascii_case(key.trim_start_matches("frame:")))?;
        let value: f64 = entry.value.trim().parse().ok()?;
        value.is_finite().then(|| ChargeSource::Unread(entry.key.into(), value))
    };
    let (charge, source) = match key {
        Some(key) => (one_number(frame, "charge", key)?, ChargeSource::Read(key.into())),
        None => (0.0, likely_keys.iter().find_map(unread).unwrap_or_default()),
    };
    let cell = frame.lattice().unwrap_or_else(|error| {
        warn(format!(
            "{file}: a frame is read without its cell, which is not clear: {}",
            error.message.split_once(": ").unwrap_or_default().1
        ));
        None
    });
    Ok(Structure::new(species.clone(), positions.as_chunks().0.to_vec(), cell, charge)?.with_charge_source(source))
}

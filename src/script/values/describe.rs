//! Values that explain themselves.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr};

use super::{Numbers, Operand, Report, Symbols, TYPES};
use crate::data::Dataset;
use crate::expr::{Array, Shape};
use crate::inference::{Calibration, Gp, Objective, Posterior, Prediction};
use crate::observation::Quantity;
use crate::script::language::Raised;
use crate::text::{self, aligned, count, ends, number};

/// Beyond this, only the first and the last rows are shown.
const MATRIX_ROWS: usize = 12;
const DEEPEST: usize = 8;

/// What `print` shows.
pub fn describe(value: &Dynamic) -> String {
    if let Some(numbers) = value.read_lock::<Numbers>() {
        return array(&numbers.0);
    }
    let of_object = TYPES.iter().find_map(|kind| (kind.describe)(value));
    of_object.unwrap_or_else(|| if value.is_string() { value.to_string() } else { nested(value, 0, usize::MAX) })
}

/// On one line, as it would be typed where it can be, with at most `most` items of each array.
pub fn literal(value: &Dynamic, most: usize) -> String {
    nested(value, 0, most)
}

fn nested(value: &Dynamic, depth: usize, most: usize) -> String {
    let listed = |items: &mut dyn Iterator<Item = String>, n: usize| {
        text::list(items.take(most).chain((n > most).then(|| "...".into())))
    };
    if depth > DEEPEST {
        "...".into()
    } else if let Ok(real) = value.as_float() {
        format!("{real:?}")
    } else if let Ok(items) = value.as_array_ref() {
        format!("[{}]", listed(&mut items.iter().map(|item| nested(item, depth + 1, most)), items.len()))
    } else if let Ok(map) = value.as_map_ref() {
        let entries =
            listed(&mut map.iter().map(|(key, item)| format!("{key}: {}", nested(item, depth + 1, most))), map.len());
        if map.is_empty() { "#{}".into() } else { format!("#{{ {entries} }}") }
    } else if let Some(Raised(error)) = value.read_lock::<Raised>().as_deref() {
        error.message.clone()
    } else if let Some(numbers) =
        value.read_lock::<Numbers>().filter(|numbers| matches!(numbers.0.shape, Shape::Vector(_)))
    {
        text::numbers(&numbers.0.values)
    } else if let Some(description) = TYPES.iter().find_map(|kind| (kind.describe)(value)) {
        description.lines().next().unwrap_or_default().into()
    } else if value.is::<Numbers>() || value.is::<Symbols>() || value.is::<FnPtr>() {
        format!("<{}>", kind_of(value))
    } else {
        format!("{:?}", value.flatten_clone())
    }
}

/// For the end of "expected …, and found".
pub fn kind_of(value: &Dynamic) -> String {
    if let Some(kind) = TYPES.iter().find(|kind| (kind.id)() == value.type_id()) {
        kind.noun.into()
    } else if let Some(numbers) = value.read_lock::<Numbers>() {
        numbers.0.shape.to_string()
    } else if let Some(symbols) = value.read_lock::<Symbols>() {
        format!("{} that is being traced", symbols.array.shape)
    } else if let Ok(items) = value.as_array_ref() {
        format!("an array of {}", items.len())
    } else if value.is_unit() {
        "nothing".into()
    } else if value.is::<FnPtr>() {
        "a closure".into()
    } else if value.is_string() {
        format!("the text \"{:.40}\"", value.to_string())
    } else if Operand::number(value).is_some() || value.is_bool() {
        literal(value, 1)
    } else {
        format!("a {}", value.type_name().rsplit("::").next().unwrap_or_default().replace("Range<i64>", "range"))
    }
}

fn array(array: &Array<f64>) -> String {
    let entry = |i: Option<usize>, j: Option<usize>| i.zip(j).map_or("...".into(), |(i, j)| number(array.at(i, j)));
    let Shape::Matrix(rows, cols) = array.shape else {
        let size = if array.rows() > MATRIX_ROWS { format!("vector of {}: ", array.rows()) } else { String::new() };
        return format!(
            "{size}[{}]",
            text::list(ends(array.rows(), MATRIX_ROWS, 4).into_iter().map(|i| entry(i, Some(0))))
        );
    };
    let row = |i| [String::new()].into_iter().chain(ends(cols, 7, 3).into_iter().map(|j| entry(i, j))).collect();
    format!(
        "{rows} x {cols} matrix\n{}",
        aligned(&ends(rows, MATRIX_ROWS, 4).into_iter().map(row).collect::<Vec<_>>(), |_| false)
    )
}

pub fn dataset(data: &Dataset) -> String {
    let cells = data.structures.iter().flat_map(|all| all.iter()).filter(|own| own.cell.is_some()).count();
    let points = match data.species.len() {
        _ if data.is_mixed() || cells > 0 => structures(data, cells),
        0 => format!("{} with {}", count(data.len(), "point"), count(data.x.cols(), "coordinate")),
        1..=30 => format!("{} ({})", count(data.len(), "molecule"), data.species.join(" ")),
        atoms => format!("{} of {atoms} atoms", count(data.len(), "molecule")),
    };
    let noise = if data.noise.is_some() { ", with known noise" } else { "" };
    let gaps = match data.gaps() {
        0 => String::new(),
        gaps => format!(", with {}", count(gaps, "gap")),
    };
    let each = if data.is_mixed() && data.of_atoms { " for each atom" } else { "" };
    format!("data set of {points} and {}{each}{}{noise}{gaps}", count(data.y.cols(), "target"), quantity(&data.of))
}

/// Frames that differ in their atoms, or of which some have cells.
fn structures(data: &Dataset, cells: usize) -> String {
    let (fewest, most) =
        data.sizes().into_iter().fold((usize::MAX, 0), |(fewest, most), size| (fewest.min(size), most.max(size)));
    let atoms = if fewest == most { count(most, "atom") } else { format!("{fewest} to {most} atoms") };
    let cells = match cells {
        0 => String::new(),
        _ if cells == data.len() => ", periodic".into(),
        _ => format!(", {cells} periodic"),
    };
    format!("{} ({atoms} of {}{cells})", count(data.len(), "structure"), data.elements().join(" "))
}

/// What is observed, in brackets, unless it is the field's value.
fn quantity(of: &Quantity) -> String {
    if *of == Quantity::Value { String::new() } else { format!(" ({})", of.name()) }
}

/// A line each for the model's mean, trend, likelihood and unit, if it has them.
fn formulas(model: &Gp) -> impl Iterator<Item = String> {
    let named = [("mean", &model.mean), ("trend", &model.trend)].into_iter();
    let likelihood =
        model.likelihood.map(|own| format!("likelihood = Student-t with {} degrees of freedom", number(own.dof)));
    let unit = model.unit.as_ref().map(|unit| format!("unit = {unit}"));
    named
        .filter_map(|(role, formula)| Some(format!("{role} = {}", formula.as_ref()?.name)))
        .chain(likelihood)
        .chain(unit)
}

pub fn model(model: &Gp) -> String {
    let mut lines = vec![format!("gp of {}", model.kernel)];
    match &model.noise {
        Some(noise) => lines.extend(noise.variances.iter().map(|noise| {
            let shown = if noise.from_data.is_some() { "left to the fit".into() } else { noise.shown() };
            format!("{} = {shown}", noise.name)
        })),
        None => lines.push("noise = left to the fit".into()),
    }
    lines.extend(formulas(model));
    lines.join("\n  ")
}

/// The method of a posterior, with the number of its inducing points.
pub fn method(posterior: &Posterior) -> String {
    let noun = if posterior.local().is_some() { "inducing environment" } else { "inducing point" };
    let inducing = posterior.inducing().map_or(String::new(), |z| format!(" with {}", count(z.rows(), noun)));
    format!("{}{inducing}", posterior.method())
}

pub fn posterior(posterior: &Posterior) -> String {
    let point = if posterior.local().is_some() { "structure" } else { "point" };
    let size = format!("{} and {}", count(posterior.inputs().len(), point), count(posterior.outputs(), "output"));
    let mut lines = vec![format!("posterior by {}, on {size}", method(posterior)), posterior.kernel().structure()];
    lines.extend(posterior.local().map(|local| format!("elements: {}", local.descriptor.elements.join(" "))));
    if posterior.data().len() > 1 || posterior.data()[0].of != Quantity::Value {
        let observed = |set: &Arc<Dataset>| format!("{} at {}", set.of.name(), count(set.len(), point));
        lines.push(format!("observed: {}", text::list(posterior.data().iter().map(observed))));
    }
    lines.extend(posterior.params().iter().map(|param| format!("{} = {}", param.name, param.shown())));
    lines.extend(formulas(posterior.model()));
    if let Some(objective) = posterior.known_objective() {
        let kind = if posterior.maximises() == Objective::LeaveOneOut { "leave-one-out " } else { "" };
        lines.push(format!("{kind}objective = {}", number(objective)));
        lines.extend(posterior.penalised(objective).map(|sum| format!("penalised objective = {}", number(sum))));
    }
    if posterior.model().likelihood.is_some()
        && let Ok(outliers) = posterior.outliers()
    {
        lines.push(format!("it distrusts {}; see .outliers", count(outliers.concat().len(), "point")));
    }
    let jitter = posterior.info.report.jitter;
    lines.extend((jitter > 0.0).then(|| format!("jitter = {}", number(jitter))));
    lines.extend(posterior.calibration().map(calibration));
    lines.join("\n  ")
}

fn calibration(calibration: &Calibration) -> String {
    let source = match calibration.run {
        _ if !calibration.held_out.is_empty() => "on held-out data".into(),
        1 => "by cross-validation".into(),
        run => format!("by cross-validation in blocks of {run} points"),
    };
    let errors =
        calibration.sets.iter().map(|set| set.as_ref().map_or("unknown".into(), |set| text::significant(set.rmse, 3)));
    format!("calibrated {source}, where a component's RMSE is {}", text::list(errors))
}

pub fn prediction(prediction: &Prediction) -> String {
    let (outputs, points) = (count(prediction.columns(), "output"), count(prediction.rows(), "point"));
    let part = prediction.term().map_or(String::new(), |term| format!(" of part {term}"));
    format!(
        "prediction of {outputs}{}{part} at {points}; see .mean, .error, .variance, .cov and .uncertainty",
        quantity(&prediction.of)
    )
}

pub fn report(Report(findings): &Report) -> String {
    let row = |finding: &crate::metrics::Finding| {
        vec![if finding.ok { "ok" } else { "FAILED" }.into(), finding.name.into(), finding.detail.clone()]
    };
    aligned(&findings.iter().map(row).collect::<Vec<_>>(), |_| true)
}

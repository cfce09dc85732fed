//! The engine's objects in words.

use std::sync::Arc;

use crate::data::Dataset;
use crate::files::xyz::unit_of;
use crate::inference::{
    Calibrated, Calibration, Chains, Gp, Objective, Plan, Posterior, Prediction, Refine, Sharing, Summary, outliers,
};
use crate::linalg::Matrix;
use crate::metrics::Finding;
use crate::observation::Quantity;
use crate::parameter::{Param, Parametric};
use crate::text::{self, aligned, count, number};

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

/// A line each for the model's noise function, mean, trend, likelihood and unit, if it has them.
fn formulas(model: &Gp) -> impl Iterator<Item = String> {
    let named = [("noise", &model.noise_function), ("mean", &model.mean), ("trend", &model.trend)].into_iter();
    let likelihood = model.likelihood_name().map(|name| format!("likelihood = {name}"));
    let unit = model.unit.as_ref().map(|unit| format!("unit = {unit}"));
    named
        .filter_map(|(role, formula)| Some(format!("{role} = {}", formula.as_ref()?.name)))
        .chain(likelihood)
        .chain(unit)
}

fn setting(param: &Param) -> String {
    format!("{} = {}", param.name, param.shown())
}

pub fn learned(closure: &Parametric) -> String {
    format!("learned closure with {}", text::list(closure.params.iter().map(setting)))
}

pub fn model(model: &Gp) -> String {
    let mut lines = vec![format!("gp of {}", model.kernel)];
    lines.extend(model.function_params.iter().map(setting));
    match &model.noise {
        Some(_) => lines.extend(model.noises().iter().map(|noise| {
            let shown = if noise.from_data.is_some() { "left to the fit".into() } else { noise.shown() };
            format!("{} = {shown}", noise.name)
        })),
        None => lines.push("noise = left to the fit".into()),
    }
    lines.extend(formulas(model));
    lines.join("\n  ")
}

/// What the inputs of a posterior are called, and what its inducing points are.
fn nouns(posterior: &Posterior) -> (&'static str, &'static str) {
    if posterior.inputs().is_local() { ("structure", "inducing environment") } else { ("point", "inducing point") }
}

/// The method of a posterior, with the number of its inducing points.
fn method(posterior: &Posterior) -> String {
    let inducing = posterior.inducing().map(|z| format!(" with {}", count(z.rows(), nouns(posterior).1)));
    format!("{}{}", posterior.method(), inducing.unwrap_or_default())
}

/// What the plan of a posterior has chosen, and what the next effort would change.
pub fn describe_plan(posterior: &Posterior) -> String {
    let (plan, (point, inducing)) = (&posterior.plan, nouns(posterior));
    let learning = |plan: &Plan| match (plan.first_stage, plan.subset) {
        (Some(stage), _) if plan.refine == Some(Refine::Scales) => {
            format!(
                ", with the noises and the variances learned on {} and the rest on {}",
                plan.subset.map_or("all".into(), |n| n.to_string()),
                stage.points
            )
        }
        (_, Some(points)) => format!(", with the parameters learned on {points}"),
        _ => String::new(),
    };
    let size = count(posterior.inputs().len(), point);
    let mut words =
        format!("at effort \"{}\", egp took {} for {size}{}", plan.effort.name(), method(posterior), learning(plan));
    let has_taken_fewer = plan.may_take_fewer && plan.inducing > posterior.inducing().map(Matrix::rows);
    if has_taken_fewer {
        words += &format!("; held-out {point}s showed that more {inducing}s are not worth their cost");
    }
    if let Some(next) = plan.next.as_ref().filter(|next| !has_taken_fewer || next.method != plan.method) {
        let most = next
            .inducing
            .map(|most| format!(" with {}{}", if next.may_take_fewer { "up to " } else { "" }, count(most, inducing)));
        words += &format!(
            "; \"{}\" would take {}{}{}",
            next.effort.name(),
            next.method,
            most.unwrap_or_default(),
            learning(next)
        );
    }
    words
}

pub fn posterior(posterior: &Posterior) -> String {
    let point = nouns(posterior).0;
    let size = format!("{} and {}", count(posterior.inputs().len(), point), count(posterior.outputs(), "output"));
    let mut lines = vec![format!("posterior by {}, on {size}", method(posterior)), posterior.kernel().structure()];
    lines.extend(posterior.local().map(|local| format!("elements: {}", local.site_map.elements.join(" "))));
    if posterior.data().len() > 1 || posterior.data()[0].of != Quantity::Value {
        let observed = |set: &Arc<Dataset>| format!("{} at {}", set.of.name(), count(set.len(), point));
        lines.push(format!("observed: {}", text::list(posterior.data().iter().map(observed))));
    }
    lines.extend(posterior.model().params().iter().map(setting));
    let has_noise_for_each = posterior.sharing() == Sharing::ByDataSet && posterior.data().len() > 1;
    for (set, noise) in posterior.noises().iter().enumerate() {
        let own = setting(noise);
        lines.push(if has_noise_for_each { format!("{own}, of the {}", label(posterior, set)) } else { own });
    }
    lines.extend(formulas(posterior.model()));
    if let Some(objective) = posterior.known_objective() {
        let kind = if posterior.maximises() == Objective::LeaveOneOut { "leave-one-out " } else { "" };
        lines.push(format!("{kind}objective = {}", number(objective)));
        lines.extend(posterior.penalised(objective).map(|sum| format!("penalised objective = {}", number(sum))));
    }
    if posterior.model().likelihood.is_some()
        && let Ok(outliers) = outliers(posterior)
    {
        lines.push(format!("it distrusts {}; see .outliers", count(outliers.concat().len(), "point")));
    }
    let jitter = posterior.info.report.jitter;
    lines.extend((jitter > 0.0).then(|| format!("jitter = {}", number(jitter))));
    lines.extend(posterior.calibration().map(|own| calibration(posterior, own)));
    lines.join("\n  ")
}

/// What the labels of a data set are called.
fn label(posterior: &Posterior, set: usize) -> &'static str {
    let has_forces = posterior.data().iter().any(|own| matches!(own.of, Quantity::Forces | Quantity::Stress));
    let of = &posterior.data()[set].of;
    if *of == Quantity::Value && has_forces { "energy" } else { of.name() }
}

fn calibration(posterior: &Posterior, calibration: &Calibration) -> String {
    let source = match calibration.run {
        _ if !calibration.held_out.is_empty() => "on held-out data".into(),
        1 => "by cross-validation".into(),
        run => format!("by cross-validation in blocks of {run} points"),
    };
    let error = |(set, own): (usize, &Option<Calibrated>)| {
        let of = &posterior.data()[set].of;
        let unit =
            posterior.model().unit.as_ref().filter(|_| *of == Quantity::Value || posterior.data()[set].has_atoms());
        let unit = unit.and_then(|unit| unit_of(of, unit)).map_or(String::new(), |unit| format!(" {unit}"));
        let size = own.as_ref().map_or("unknown".into(), |own| format!("{}{unit}", text::significant(own.rmse, 3)));
        if calibration.sets.len() > 1 { format!("{size} in the {}", label(posterior, set)) } else { size }
    };
    format!(
        "calibrated {source}, where a component's RMSE is {}",
        text::list(calibration.sets.iter().enumerate().map(error))
    )
}

pub fn prediction(prediction: &Prediction) -> String {
    let (outputs, points) = (
        count(prediction.shape.columns(), "output"),
        count(prediction.shape.rows(), if prediction.sums().is_some() { "sum" } else { "point" }),
    );
    let part = prediction.term().map_or(String::new(), |term| {
        format!(" of part {}", term.iter().map(usize::to_string).collect::<Vec<_>>().join(" + "))
    });
    format!(
        "prediction of {outputs}{}{part} at {points}; see .mean, .error, .variance, .cov and .uncertainty",
        quantity(&prediction.of)
    )
}

pub fn chains(chains: &Chains) -> String {
    let mut rows = vec![["", "mean", "sd", "5%", "95%", "r_hat", "ess"].map(String::from).to_vec()];
    for (name, draws) in &chains.values {
        let Summary { mean, sd, quantiles: [low, _, high], mixing } = chains.summary(draws);
        let numbers = [mean, sd, low, high].map(|number| text::significant(number, 3));
        rows.push(
            [std::slice::from_ref(name), &numbers[..], &[format!("{:.3}", mixing.r_hat), format!("{:.0}", mixing.ess)]]
                .concat(),
        );
    }
    let (size, divergences) = (count(chains.len() / chains.chains, "draw"), count(chains.divergences, "divergence"));
    format!("{} of {size}, with {divergences}\n{}", count(chains.chains, "chain"), aligned(&rows, |column| column == 0))
}

pub fn report(Report(findings): &Report) -> String {
    let row = |finding: &crate::metrics::Finding| {
        vec![if finding.ok { "ok" } else { "FAILED" }.into(), finding.name.into(), finding.detail.clone()]
    };
    aligned(&findings.iter().map(row).collect::<Vec<_>>(), |_| true)
}

/// What `check_kernel` found.
pub struct Report(pub Vec<Finding>);

//! The jobs of a grid.

use std::collections::HashSet;

use rhai::{Dynamic, Map};

use crate::error::{Result, ensure};
use crate::files::Cell;
use crate::script::values::{FromScript, Many};
use crate::text;

const MOST_JOBS: usize = 1_000_000;

/// In the order of their names.
pub type Settings = Vec<(String, Cell)>;

/// Text that only equal settings share. A job's file and its seed derive from it, so it is part of the format.
pub fn name(job: &Settings) -> String {
    let value = |cell: &Cell| match cell {
        Cell::Text(text) => serde_json::Value::from(&**text).to_string(),
        Cell::Integer(_) | Cell::Real(_) | Cell::List(_) => cell.key(),
        Cell::Bool(_) | Cell::Empty => cell.to_string(),
    };
    text::list(job.iter().map(|(name, cell)| format!("{name} = {}", value(cell))))
}

/// Each combination once. The setting whose name comes last varies fastest.
pub fn combinations(grid: &Dynamic) -> Result<Vec<Settings>> {
    let mut all = Vec::new();
    for map in Many::<Map>::from_script(grid).map_err(|error| error.about("`grid`"))?.0 {
        let mut jobs = vec![Settings::new()];
        for (name, values) in map {
            let values = Many::<Cell>::from_script(&values)
                .map_err(|error| error.about(format_args!("the setting `{name}`")))?
                .0;
            ensure!(!values.is_empty(), "the setting `{name}` has no values");
            ensure!(
                all.len() + jobs.len() * values.len() <= MOST_JOBS,
                "a sweep may have {MOST_JOBS} jobs, and this has more"
            );
            let extended = |job: &Settings| {
                values.iter().map(|value| [&job[..], &[(name.to_string(), value.clone())]].concat()).collect::<Vec<_>>()
            };
            jobs = jobs.iter().flat_map(extended).collect();
        }
        all.extend(jobs);
    }
    ensure!(!all.is_empty(), "the grid has no jobs");
    let mut seen = HashSet::new();
    all.retain(|job| seen.insert(name(job)));
    Ok(all)
}

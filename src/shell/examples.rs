//! The scripts of `scripts/`, embedded.

use crate::error::Result;
use crate::text;

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../scripts/", $name, ".rhai")))),*] };
}

const EXAMPLES: &[(&str, &str)] = &embedded![
    "so2_wedge",
    "so2_field",
    "nmf_dipoles",
    "nmf_spectrum",
    "water_clusters",
    "custom_kernel",
    "helmholtz_flow",
    "global_wind",
    "drifters",
    "poisson_square",
    "kernel_constructions",
    "compare_methods",
    "compare_selectors",
    "active_learning",
    "nmf_learning_curves"
];

/// Each name with its script's first line.
pub fn list() -> String {
    let line = |(name, script): &(&str, &str)| {
        format!("{name:<22}{}", script.lines().next().unwrap_or_default().trim_start_matches("// "))
    };
    EXAMPLES.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn find(name: &str) -> Result<&'static str> {
    text::look_up("example", name.trim_end_matches(".rhai"), EXAMPLES)
}

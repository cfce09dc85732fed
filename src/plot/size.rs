//! How large a figure and its text are.

use crate::error::{Result, ensure, invalid};

/// The unit of the page is the pixel of CSS.
pub const PIXELS_PER_INCH: f64 = 96.0;
const UNITS: [(&str, f64); 5] = [("px", 96.0), ("pt", 72.0), ("mm", 25.4), ("cm", 2.54), ("in", 1.0)];

/// What is not given takes its usual value.
#[derive(Clone, Copy, Default)]
pub struct Size {
    /// Of the whole page, with its title and its legend, in pixels.
    pub width: Option<f64>,
    pub height: Option<f64>,
    /// Of the labels of the axes, in typographic points.
    pub font: Option<f64>,
}

impl Size {
    pub fn new(width: Option<f64>, height: Option<f64>, font: Option<f64>) -> Result<Self> {
        for (name, length) in [("width", width), ("height", height)] {
            ensure!(
                length.is_none_or(|length| (80.0..=8000.0).contains(&length)),
                "`{name}` must be from 80 to 8000 pixels; for another unit, write it as in \"8.5cm\" or \"3.4in\""
            );
        }
        ensure!(font.is_none_or(|font| (2.0..=72.0).contains(&font)), "`font_size` must be from 2 to 72 points");
        Ok(Self { width, height, font })
    }

    /// With what it lacks from `other`.
    pub fn or(self, other: Self) -> Self {
        Self { width: self.width.or(other.width), height: self.height.or(other.height), font: self.font.or(other.font) }
    }
}

/// A length such as `8.5cm`, in pixels.
pub fn pixels(length: &str) -> Result<f64> {
    let in_unit = |(unit, per_inch): (&str, f64)| {
        Some(length.trim().strip_suffix(unit)?.trim().parse::<f64>().ok()? * PIXELS_PER_INCH / per_inch)
    };
    let found = UNITS.into_iter().find_map(in_unit);
    found.ok_or_else(|| {
        invalid!("expected a number of pixels, or a length in px, pt, mm, cm or in, and found `{length}`")
    })
}

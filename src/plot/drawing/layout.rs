//! Where the title, the panels and the legend go. All frames have one size, so they line up in rows and columns.

use std::borrow::Cow;

use super::legend::Legend;
use super::panel::{Margins, Panel};
use crate::error::Result;
use crate::plot::figure::{Figure, Plot, Point};
use crate::plot::projection::project;
use crate::plot::scene::{Anchor, Area, Medium, Scene};
use crate::runtime::warn;

/// The bytes that a shape takes while the scene grows.
const SCENE_BYTES: f64 = 200.0;

/// The area shrunk about its middle to this ratio of width to height.
fn with_shape(area: Area, shape: f64) -> Area {
    let (width, height) = (area.width.min(area.height * shape), area.height.min(area.width / shape));
    Area { left: area.left + (area.width - width) / 2.0, top: area.top + (area.height - height) / 2.0, width, height }
}

/// The place of the frame within each cell of the grid. It leaves room for the widest labels and colour bar of any
/// panel, and takes the mean shape of the panels that want one. It comes with the height that this leaves unused.
fn shared_frame(panels: &[Panel], cell: Point, medium: Medium) -> (Area, f64) {
    let margins = panels.iter().map(|panel| panel.margins(cell)).fold(Margins::default(), Margins::max);
    let room = [cell[0] - margins.left - margins.right, cell[1] - margins.above - margins.below];
    if !medium.is_text && room.iter().any(|&length| length < medium.letter[1]) {
        warn("the figure is too small for its text; give it a larger `width` and `height`, or a smaller `font_size`");
    }
    let [width, height] = room.map(|length| length.max(medium.letter[0]));
    let frame = Area { left: margins.left, top: margins.above, width, height };
    let any_has_axes = panels.iter().any(Panel::has_axes);
    let deciding = panels.iter().filter(|panel| panel.has_axes() == any_has_axes);
    let shapes: Vec<f64> = deciding.filter_map(Panel::shape).map(f64::ln).collect();
    let shaped = if shapes.is_empty() { frame } else { with_shape(frame, crate::linalg::mean(&shapes).exp()) };
    (shaped, frame.height - shaped.height)
}

/// The plot as it is drawn in the plane.
fn flat(plot: &Plot) -> Cow<'_, Plot> {
    plot.axes.globe.map_or(Cow::Borrowed(plot), |globe| Cow::Owned(project(globe, plot)))
}

impl Figure {
    /// `cell` is the size of each panel. With a `height` for the page, the panels share what the title and the legend leave.
    pub fn scene(&self, medium: Medium, mut cell: Point, height: Option<f64>) -> Result<Scene> {
        Self::require_memory(&[self], SCENE_BYTES)?;
        let line = medium.letter[1];
        let (width, rows) = (cell[0] * self.cols as f64, self.rows() as f64);

        let (legend, plots): (_, Vec<Cow<Plot>>) = (Legend::new(&self.plots), self.plots.iter().map(flat).collect());
        let (above, below) = (if self.title.is_some() { 2.0 * line } else { 0.0 }, legend.height(medium, width));
        if let Some(height) = height {
            cell[1] = ((height - above - below) / rows).max(line);
        }
        let panels: Vec<Panel> = plots.iter().map(|plot| Panel::new(plot, medium)).collect();
        let (mut frame, spare) = shared_frame(&panels, cell, medium);
        // Wide maps above each other need less than the usual height.
        if height.is_none() && self.rows() > 1 && !medium.is_text {
            (frame.top, cell[1]) = (frame.top - spare / 2.0, cell[1] - spare.floor());
        }
        let bottom = above + rows * cell[1];
        let mut scene = Scene { medium, size: [width, height.unwrap_or(bottom + below)], shapes: Vec::new() };
        if let Some(title) = &self.title {
            scene.text([width / 2.0, line], title, Anchor::Middle, 1.25);
        }
        for (k, (panel, plot)) in panels.iter().zip(&plots).enumerate() {
            let (left, top) = ((k % self.cols) as f64 * cell[0], above + (k / self.cols) as f64 * cell[1]);
            panel.draw(
                &mut scene,
                Area { left: left + frame.left, top: top + frame.top, ..frame },
                cell,
                &legend.colours(plot),
            );
        }
        legend.draw(&mut scene, bottom);
        Ok(scene)
    }
}

//! Where the panels, the axes, the colour bars and the legend go.

use super::axis::Axis;
use super::colour::{CYCLE, GRID, INK};
use super::figure::Plot;
use super::marks::{Canvas, categories, extent, shared_scale, swatch};
use super::scene::{Anchor, Area, Medium, Scene, Shape};
use super::{Colour, Figure, Layer, Mark, Point};

/// The first layer with each label, and its colour. A label has one colour throughout a figure.
fn legend(figure: &Figure) -> Vec<(&str, &Layer, Colour)> {
    let layers = || figure.plots.iter().flat_map(|plot| &plot.layers);
    let mut unused = (0..)
        .map(Colour::nth)
        .enumerate()
        .filter(|&(k, colour)| k >= CYCLE || layers().all(|layer| layer.colour != Some(colour)));
    let mut entries: Vec<(&str, &Layer, Colour)> = Vec::new();
    for (label, layer) in layers().filter_map(|layer| Some((layer.label.as_deref()?, layer))) {
        if entries.iter().all(|entry| entry.0 != label) {
            entries.push((label, layer, layer.colour.or_else(|| Some(unused.next()?.1)).unwrap_or(INK)));
        }
    }
    entries
}

impl Figure {
    pub(super) fn scene(&self, medium: Medium, panel: Point) -> Scene {
        let ([letter, line], width, legend) = (medium.letter, panel[0] * self.cols as f64, legend(self));
        let top = if self.title.is_some() { 2.0 * line } else { 0.0 };
        let mut scene = Scene { medium, size: [width, top + panel[1] * self.rows() as f64], shapes: Vec::new() };
        self.title.iter().for_each(|title| scene.text([width / 2.0, line], title, Anchor::Middle, 1.25));
        for (k, plot) in self.plots.iter().enumerate() {
            let (left, top) = ((k % self.cols) as f64 * panel[0], top + (k / self.cols) as f64 * panel[1]);
            let mut unused = (0..)
                .map(Colour::nth)
                .enumerate()
                .filter(|&(k, colour)| k >= CYCLE || legend.iter().all(|entry| entry.2 != colour));
            let colour = |layer: &Layer| {
                let listed = legend.iter().find(|entry| Some(entry.0) == layer.label.as_deref()).map(|entry| entry.2);
                layer
                    .colour
                    .or(listed)
                    .or_else(|| Some(unused.next().filter(|_| layer.values().is_empty())?.1))
                    .unwrap_or(INK)
            };
            let colours: Vec<Colour> = plot.layers.iter().map(colour).collect();
            draw_plot(&mut scene, plot, &colours, Area { left, top, width: panel[0], height: panel[1] });
        }
        let legend = &legend[..legend.len().min(60)];
        let entry = legend.iter().map(|entry| medium.width(entry.0)).fold(0.0, f64::max) + 6.0 * letter;
        for row in legend.chunks(((width / entry) as usize).max(1)) {
            let widths = row
                .iter()
                .map(|own| if row.len() == legend.len() { medium.width(own.0) + 6.0 * letter } else { entry });
            let used = if row.len() == legend.len() { widths.clone().sum() } else { entry * (width / entry).floor() };
            let mut at = [((width - used) / 2.0).max(0.0) + letter, scene.size[1] + 0.5 * line];
            for (&(label, layer, colour), width) in row.iter().zip(widths) {
                swatch(&mut scene, &layer.mark, at, colour);
                scene.text([at[0] + 4.0 * letter, at[1]], label, Anchor::Start, 1.0);
                at[0] += width;
            }
            scene.size[1] += line;
        }
        scene.size[1] += if legend.is_empty() || medium.is_text { 0.0 } else { 0.5 * line };
        scene
    }
}

fn colour_axis(plot: &Plot) -> Option<Axis> {
    let values: Vec<f64> = plot.layers.iter().flat_map(Layer::values).collect();
    let mirrored = values.iter().filter(|_| plot.axes.diverging && !plot.axes.log[2]).map(|value| -value);
    (!values.is_empty())
        .then(|| Axis::covering(values.iter().copied().chain(mirrored), plot.axes.ranges[2], plot.axes.log[2], 0.0))
}

fn draw_plot(scene: &mut Scene, plot: &Plot, colours: &[Colour], panel: Area) {
    let (medium, axes, categories) = (scene.medium, &plot.axes, categories(plot));
    let ([letter, line], arrow_scale) = (medium.letter, shared_scale(plot));
    let points: Vec<Point> = plot.layers.iter().flat_map(|layer| extent(&layer.mark, arrow_scale)).collect();
    let margin = if plot.layers.iter().any(|layer| matches!(layer.mark, Mark::Cells { .. })) { 0.0 } else { 0.04 };
    let [mut x, mut y] =
        [0, 1].map(|k| Axis::covering(points.iter().map(|point| point[k]), axes.ranges[k], axes.log[k], margin));
    if !categories.is_empty() {
        x = Axis { low: -0.5, high: categories.len() as f64 - 0.5, log: false };
    }
    let bar = colour_axis(plot);
    let vertical = |axis: &Axis, height: f64| axis.ticks(height / line / if medium.is_text { 4.0 } else { 3.0 });
    let widest = |ticks: &[(f64, String)]| ticks.iter().map(|tick| medium.width(&tick.1)).fold(3.0 * letter, f64::max);
    let upright = |k: usize| if axes.labels[k].is_some() && !medium.is_text { 1.3 * line } else { 0.0 };
    let slanted = widest(&categories.iter().map(|name| (0.0, name.clone())).collect::<Vec<_>>());
    let is_crowded = !medium.is_text && slanted * categories.len() as f64 > 0.8 * panel.width;

    let above = line * if medium.is_text { 2.0 } else { 1.0 + f64::from(axes.title.is_some()) };
    let below = line * (2.0 + f64::from(axes.labels[0].is_some()))
        + if is_crowded { slanted.min(0.35 * panel.height) - line } else { 0.0 };
    let height = panel.height - above - below;
    let left = upright(1) + widest(&vertical(&y, height)) + 3.0 * letter;
    let right = 3.0 * letter + bar.map_or(0.0, |bar| 3.0 * letter + widest(&vertical(&bar, height)) + upright(2));
    let mut frame = Area {
        left: panel.left + left,
        top: panel.top + above,
        width: (panel.width - left - right).max(letter),
        height,
    };
    if axes.equal && x.log == y.log && categories.is_empty() {
        // The frame takes the data's shape, within reason, and the ranges make up the rest.
        let shape = (x.span() / y.span()).clamp(0.5, 2.0);
        let (width, height) = (frame.width.min(frame.height * shape), frame.height.min(frame.width / shape));
        // Frames in one column line up, with or without a colour bar.
        let spare = if panel.height < scene.size[1] / 1.5 { 0.0 } else { frame.width - width };
        frame = Area { left: frame.left + spare / 2.0, top: frame.top + (frame.height - height) / 2.0, width, height };
        let unit = (x.span() / width).max(y.span() / height);
        (x, y) = (x.stretched(unit * width), y.stretched(unit * height));
    }
    let names = categories.iter().enumerate().map(|(k, name)| (x.share(k as f64), name.clone()));
    let room = widest(&x.ticks(5.0)) + 4.0 * letter;
    let x_ticks = if categories.is_empty() { x.ticks((frame.width / room).min(7.0)) } else { names.collect() };
    let y_ticks = vertical(&y, frame.height);
    if !medium.is_text && !axes.hidden {
        let across = y_ticks.iter().map(|tick| vec![frame.at(0.0, tick.0), frame.at(1.0, tick.0)]);
        let down = x_ticks
            .iter()
            .filter(|_| categories.is_empty())
            .map(|tick| vec![frame.at(tick.0, 0.0), frame.at(tick.0, 1.0)]);
        across.chain(down).for_each(|path| scene.add(Shape::Path(path, 0.6), GRID));
    }
    let mut canvas =
        Canvas { scene, frame, axes: [x, y], bar, diverging: axes.diverging, arrow_scale, categories: &categories };
    canvas.draw(&plot.layers, colours);

    let [middle, bottom] = frame.at(0.5, 0.0);
    let title_at = frame.top - line * if medium.is_text { 1.5 } else { 0.85 };
    axes.title.iter().for_each(|title| scene.text([middle, title_at], title, Anchor::Middle, 1.1));
    if !axes.hidden {
        scene.add(Shape::Path(frame.outline(), 0.8), INK);
        for (share, text) in &x_ticks {
            let at = frame.at(*share, 0.0)[0];
            scene.add(Shape::Path(vec![[at, bottom], [at, bottom + 0.25 * line]], 0.8), INK);
            match is_crowded {
                true => scene.text([at, bottom + 0.6 * line + medium.width(text) / 2.0], text, Anchor::Upright, 0.9),
                false => scene.text([at, bottom + line], text, Anchor::Middle, 0.9),
            }
        }
        axes.labels[0].iter().for_each(|label| scene.text([middle, bottom + below - line], label, Anchor::Middle, 1.0));
        vertical_axis(scene, frame, -1.0, &y_ticks, axes.labels[1].as_deref());
    }
    if let Some(bar) = bar {
        let strip = Area { left: frame.left + frame.width + 1.5 * letter, width: 1.8 * letter, ..frame };
        for (low, high) in (0..64).map(|k| (f64::from(k) / 64.0, f64::from(k + 1) / 64.0)) {
            scene.add(
                Shape::Rectangle(strip.at(0.0, low), strip.at(1.0, high)),
                Colour::ramp((low + high) / 2.0, axes.diverging),
            );
        }
        vertical_axis(scene, strip, 1.0, &vertical(&bar, frame.height), axes.labels[2].as_deref());
    }
}

/// On the left of the area for a `side` of −1, and on its right for 1.
fn vertical_axis(scene: &mut Scene, area: Area, side: f64, ticks: &[(f64, String)], label: Option<&str>) {
    let (medium, edge) = (scene.medium, (side + 1.0) / 2.0);
    let [letter, line] = medium.letter;
    for (share, text) in ticks {
        let [x, y] = area.at(edge, *share);
        scene.add(Shape::Path(vec![[x, y], [x + side * 0.5 * letter, y]], 0.8), INK);
        scene.text([x + side * letter, y], text, if side < 0.0 { Anchor::End } else { Anchor::Start }, 0.9);
    }
    let ([x, y], widest) = (area.at(edge, 0.5), ticks.iter().map(|tick| medium.width(&tick.1)).fold(0.0, f64::max));
    match label {
        Some(label) if medium.is_text => {
            scene.text(
                [x + side * widest, area.top - 0.5 * line],
                label,
                if side < 0.0 { Anchor::Start } else { Anchor::End },
                1.0,
            );
        }
        Some(label) => scene.text([x + side * (widest + letter + 0.7 * line), y], label, Anchor::Upright, 1.0),
        None => {}
    }
}

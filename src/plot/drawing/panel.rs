//! One plot with its axes, its title and its colour bar.

use super::marks::{Canvas, categories, extent, shared_scale};
use crate::plot::axis::{Axis, Tick};
use crate::plot::colour::{Colour, ColourMap, GRID, INK};
use crate::plot::figure::{Layer, Mark, Plot, Point};
use crate::plot::scene::{Anchor, Area, Medium, Scene, Shape};

/// The colour bar is drawn in this many steps.
const STEPS: u32 = 64;

/// The room that a panel needs around its frame.
#[derive(Clone, Copy, Default)]
pub struct Margins {
    pub left: f64,
    pub right: f64,
    pub above: f64,
    pub below: f64,
}

impl Margins {
    pub fn max(self, other: Self) -> Self {
        Self {
            left: self.left.max(other.left),
            right: self.right.max(other.right),
            above: self.above.max(other.above),
            below: self.below.max(other.below),
        }
    }
}

pub struct Panel<'a> {
    plot: &'a Plot,
    medium: Medium,
    x: Axis,
    y: Axis,
    bar: Option<Axis>,
    categories: Vec<String>,
    arrow_scale: f64,
}

fn colour_axis(plot: &Plot) -> Option<Axis> {
    let mut values: Vec<f64> = plot.layers.iter().flat_map(Layer::values).collect();
    if plot.axes.diverging && !plot.axes.log[2] {
        values = values.into_iter().flat_map(|value| [value, -value]).collect();
    }
    (!values.is_empty()).then(|| Axis::covering(values.into_iter(), plot.axes.ranges[2], plot.axes.log[2], 0.0))
}

impl<'a> Panel<'a> {
    pub fn new(plot: &'a Plot, medium: Medium) -> Self {
        let (axes, categories, arrow_scale) = (&plot.axes, categories(plot), shared_scale(plot));
        let points: Vec<Point> = plot.layers.iter().flat_map(|layer| extent(&layer.mark, arrow_scale)).collect();
        let fills_frame =
            plot.layers.iter().any(|layer| matches!(layer.mark, Mark::Cells { .. } | Mark::Contours { .. }));
        let margin = if fills_frame { 0.0 } else { 0.04 };
        let [mut x, mut y] =
            [0, 1].map(|k| Axis::covering(points.iter().map(|point| point[k]), axes.ranges[k], axes.log[k], margin));
        if !categories.is_empty() {
            x = Axis { low: -0.5, high: categories.len() as f64 - 0.5, log: false, reversed: false };
        }
        [x.reversed, y.reversed] = axes.reversed;
        Self { plot, medium, x, y, bar: colour_axis(plot), categories, arrow_scale }
    }

    pub fn has_axes(&self) -> bool {
        !self.plot.axes.hidden
    }

    /// If a unit must be as long on x as on y, the ratio of the data's width to its height, within reason.
    pub fn shape(&self) -> Option<f64> {
        let is_equal = self.plot.axes.equal && self.x.log == self.y.log && self.categories.is_empty();
        is_equal.then(|| (self.x.span() / self.y.span()).clamp(0.5, 4.0))
    }

    fn vertical_ticks(&self, axis: &Axis, height: f64) -> Vec<Tick> {
        let lines_apart = if self.medium.is_text { 4.0 } else { 3.0 };
        axis.ticks(height / self.medium.letter[1] / lines_apart)
    }

    fn y_ticks(&self, y: &Axis, height: f64) -> Vec<Tick> {
        self.plot.axes.ticks[1].as_ref().map_or_else(|| self.vertical_ticks(y, height), |given| y.ticks_at(given))
    }

    fn widest(&self, ticks: &[Tick]) -> f64 {
        ticks.iter().map(|tick| self.medium.width(&tick.1)).fold(3.0 * self.medium.letter[0], f64::max)
    }

    fn category_ticks(&self) -> Vec<Tick> {
        self.categories.iter().enumerate().map(|(k, name)| (self.x.share(k as f64), name.clone())).collect()
    }

    /// Whether the names of the categories must stand upright to fit.
    fn is_crowded(&self, cell: Point) -> bool {
        !self.medium.is_text && self.widest(&self.category_ticks()) * self.categories.len() as f64 > 0.8 * cell[0]
    }

    /// In a cell of this size.
    pub fn margins(&self, cell: Point) -> Margins {
        let (axes, is_text) = (&self.plot.axes, self.medium.is_text);
        let [letter, line] = self.medium.letter;
        let above = if is_text || axes.title.is_some() { 2.0 * line } else { line };
        let tick_labels =
            if self.is_crowded(cell) { self.widest(&self.category_ticks()).min(0.35 * cell[1]) } else { line };
        let below = tick_labels + if axes.labels[0].is_some() { 2.0 * line } else { line };
        let beside = |ticks: Vec<Tick>, label: &Option<String>| {
            let upright = if label.is_some() && !is_text { 1.3 * line } else { 0.0 };
            self.widest(&ticks) + upright + 3.0 * letter
        };
        let height = cell[1] - above - below;
        let right =
            3.0 * letter + self.bar.map_or(0.0, |bar| beside(self.vertical_ticks(&bar, height), &axes.labels[2]));
        Margins { left: beside(self.y_ticks(&self.y, height), &axes.labels[1]), right, above, below }
    }

    /// `colours` has one for each layer.
    pub fn draw(&self, scene: &mut Scene, frame: Area, cell: Point, colours: &[Colour]) {
        let (axes, is_text) = (&self.plot.axes, self.medium.is_text);
        let [letter, line] = self.medium.letter;
        let (mut x, mut y) = (self.x, self.y);
        if self.shape().is_some() {
            // Where the frame does not have the data's shape, the ranges make up the rest.
            let unit = (x.span() / frame.width).max(y.span() / frame.height);
            (x, y) = (x.stretched(unit * frame.width), y.stretched(unit * frame.height));
        }
        let room = self.widest(&x.ticks(5.0)) + 4.0 * letter;
        let numbers = match &axes.ticks[0] {
            _ if !self.categories.is_empty() => Vec::new(),
            Some(given) => x.ticks_at(given),
            None => x.ticks((frame.width / room).min(7.0)),
        };
        let y_ticks = self.y_ticks(&y, frame.height);
        if !is_text && self.has_axes() {
            let across = y_ticks.iter().map(|tick| vec![frame.at(0.0, tick.0), frame.at(1.0, tick.0)]);
            let down = numbers.iter().map(|tick| vec![frame.at(tick.0, 0.0), frame.at(tick.0, 1.0)]);
            across.chain(down).for_each(|path| scene.add(Shape::Path(path, 0.6), GRID));
        }
        let map = axes.colour_map.clone().unwrap_or_else(|| ColourMap::usual(axes.diverging));
        let (bar, arrow_scale, categories) = (self.bar, self.arrow_scale, &self.categories);
        Canvas { scene, frame, axes: [x, y], bar, map: &map, arrow_scale, categories }.draw(&self.plot.layers, colours);

        if let Some(title) = &axes.title {
            let lines_above = if is_text { 1.5 } else { 0.85 };
            scene.text([frame.at(0.5, 0.0)[0], frame.top - lines_above * line], title, Anchor::Middle, 1.1);
        }
        if self.has_axes() {
            scene.add(Shape::Path(frame.outline(), 0.8), INK);
            self.horizontal_axis(scene, frame, cell, &[numbers, self.category_ticks()].concat());
            vertical_axis(scene, frame, -1.0, &y_ticks, axes.labels[1].as_deref());
        }
        if let Some(bar) = self.bar {
            let strip = Area { left: frame.left + frame.width + 1.5 * letter, width: 1.8 * letter, ..frame };
            for step in 0..STEPS {
                let [low, high] = [step, step + 1].map(|step| f64::from(step) / f64::from(STEPS));
                scene.add(Shape::Rectangle(strip.at(0.0, low), strip.at(1.0, high)), map.at((low + high) / 2.0));
            }
            vertical_axis(scene, strip, 1.0, &self.vertical_ticks(&bar, frame.height), axes.labels[2].as_deref());
        }
    }

    fn horizontal_axis(&self, scene: &mut Scene, frame: Area, cell: Point, ticks: &[Tick]) {
        let ([middle, bottom], line) = (frame.at(0.5, 0.0), self.medium.letter[1]);
        let is_crowded = self.is_crowded(cell);
        for (share, text) in ticks {
            let at = frame.at(*share, 0.0)[0];
            scene.add(Shape::Path(vec![[at, bottom], [at, bottom + 0.25 * line]], 0.8), INK);
            if is_crowded {
                scene.text([at, bottom + 0.6 * line + self.medium.width(text) / 2.0], text, Anchor::Upright, 0.9);
            } else {
                scene.text([at, bottom + line], text, Anchor::Middle, 0.9);
            }
        }
        if let Some(label) = &self.plot.axes.labels[0] {
            scene.text([middle, bottom + self.margins(cell).below - line], label, Anchor::Middle, 1.0);
        }
    }
}

/// On the left of the area for a `side` of −1, and on its right for 1.
fn vertical_axis(scene: &mut Scene, area: Area, side: f64, ticks: &[Tick], label: Option<&str>) {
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

//! Each kind of mark as shapes.

use crate::linalg::quantile;
use crate::plot::axis::Axis;
use crate::plot::colour::{Colour, ColourMap, WHITE};
use crate::plot::figure::{Contour, Layer, Mark, Marker, Plot, Point};
use crate::plot::scene::{Anchor, Area, Scene, Shape, between};

const CONTOUR_WIDTH: f64 = 1.2;

/// The categories of a plot's boxes, in the order in which they first appear.
pub fn categories(plot: &Plot) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for layer in &plot.layers {
        let Mark::Boxes(boxes) = &layer.mark else { continue };
        for (name, _) in boxes {
            names.extend((!names.contains(name)).then(|| name.clone()));
        }
    }
    names
}

/// The scale at which a long arrow spans the usual gap between two arrows.
pub fn shared_scale(plot: &Plot) -> f64 {
    let (mut tails, mut lengths, mut layers) = (Vec::<Point>::new(), Vec::new(), 0.0);
    for layer in &plot.layers {
        let Mark::Arrows { at, vectors, scale: None, .. } = &layer.mark else { continue };
        tails.extend(at);
        lengths.extend(vectors.iter().map(|[u, v]| u.hypot(*v)).filter(|length| length.is_finite() && *length > 0.0));
        layers += 1.0;
    }
    if lengths.is_empty() {
        return 1.0;
    }
    lengths.sort_by(f64::total_cmp);
    let [width, height] =
        [0, 1].map(|k| Axis::covering(tails.iter().map(|tail| tail[k]), plot.axes.ranges[k], false, 0.0).span());
    let gap = (width * height * layers / tails.len() as f64).sqrt();
    (1.2 * gap).clamp(0.035 * width.max(height), 0.2 * width.max(height)) / quantile(&lengths, 0.95)
}

fn tip(tail: Point, vector: Point, scale: f64) -> Point {
    [0, 1].map(|k| tail[k] + scale * vector[k])
}

/// The points that the axes must cover.
pub fn extent(mark: &Mark, arrow_scale: f64) -> Vec<Point> {
    match mark {
        Mark::Points { at, .. } => at.clone(),
        Mark::Text(at, _) => vec![*at],
        Mark::Contours { corners, .. } => corners.to_vec(),
        Mark::Arrows { at, vectors, scale, .. } => at
            .iter()
            .zip(vectors)
            .flat_map(|(&tail, &vector)| [tail, tip(tail, vector, scale.unwrap_or(arrow_scale))])
            .collect(),
        Mark::Cells { edges: [x, y], .. } => vec![[x[0], y[0]], [x[x.len() - 1], y[y.len() - 1]]],
        Mark::Line { points, band, .. } => points
            .iter()
            .zip(band)
            .flat_map(|(point, ends)| ends.map(|y| [point[0], y]))
            .chain(points.iter().copied())
            .collect(),
        Mark::Boxes(boxes) => boxes.iter().flat_map(|(_, values)| values.iter().map(|&y| [1.0, y])).collect(),
    }
}

fn marker(scene: &mut Scene, [x, y]: Point, marker: Marker, size: f64, colour: Colour) {
    let r = size * scene.medium.point;
    let corners: &[Point] = match marker {
        Marker::Circle => return scene.add(Shape::Disc([x, y], r), colour),
        Marker::Square => &[[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]],
        Marker::Triangle => &[[0.0, -1.4], [1.25, 0.8], [-1.25, 0.8]],
        Marker::Diamond => &[[0.0, -1.3], [1.3, 0.0], [0.0, 1.3], [-1.3, 0.0]],
    };
    scene.add(Shape::Polygon(corners.iter().map(|[u, v]| [x + r * u, y + r * v]).collect(), 1.0), colour);
}

fn arrow(scene: &mut Scene, [tail, tip]: [Point; 2], width: f64, colour: Colour) {
    let (u, v) = (tip[0] - tail[0], tip[1] - tail[1]);
    let head = (5.0 * width * scene.medium.point / u.hypot(v)).min(0.55);
    let [x, y] = between(tip, tail, head);
    scene.add(Shape::Path(vec![tail, between(tip, tail, 0.8 * head)], width), colour);
    let barb = |side: f64| [x + side * 0.42 * head * v, y - side * 0.42 * head * u];
    scene.add(Shape::Polygon(vec![tip, barb(1.0), barb(-1.0)], 1.0), colour);
}

/// `travelled` is the length of the line so far, which keeps the dashes even around corners.
fn stroke(scene: &mut Scene, [from, to]: [Point; 2], width: f64, travelled: Option<&mut f64>, colour: Colour) {
    let Some(travelled) = travelled else {
        scene.add(Shape::Disc(from, 0.5 * width * scene.medium.point), colour);
        return scene.add(Shape::Path(vec![from, to], width), colour);
    };
    let (length, period) = ((to[0] - from[0]).hypot(to[1] - from[1]), 1.4 * scene.medium.letter[0].max(4.0));
    let mut start = -(*travelled % period);
    while start < length {
        let ends = [start.max(0.0), (start + 0.6 * period).min(length)];
        if ends[0] < ends[1] {
            scene.add(Shape::Path(ends.map(|end| between(from, to, end / length)).to_vec(), width), colour);
        }
        start += period;
    }
    *travelled += length;
}

/// A mark's sample in the legend, three letters wide.
pub fn swatch(scene: &mut Scene, mark: &Mark, left: Point, colour: Colour) {
    let ends = [left, [left[0] + 3.0 * scene.medium.letter[0], left[1]]];
    match *mark {
        Mark::Line { dashed, width, .. } => stroke(scene, ends, width, dashed.then_some(&mut 0.0), colour),
        Mark::Contours { .. } => stroke(scene, ends, CONTOUR_WIDTH, None, colour),
        Mark::Arrows { .. } => arrow(scene, ends, 1.2, colour),
        Mark::Points { marker: shape, .. } => marker(scene, between(ends[0], ends[1], 0.5), shape, 3.5, colour),
        _ => marker(scene, between(ends[0], ends[1], 0.5), Marker::Square, 5.0, colour),
    }
}

/// The inside of one plot's frame.
pub struct Canvas<'a> {
    pub scene: &'a mut Scene,
    pub frame: Area,
    pub axes: [Axis; 2],
    pub bar: Option<Axis>,
    pub map: &'a ColourMap,
    pub arrow_scale: f64,
    pub categories: &'a [String],
}

impl Canvas<'_> {
    fn place(&self, [x, y]: Point) -> Point {
        self.frame.at(self.axes[0].share(x), self.axes[1].share(y))
    }

    /// The colour of a value, or `plain` without one. NaN has none.
    fn shade(&self, value: Option<&f64>, plain: Colour) -> Option<Colour> {
        let Some((value, bar)) = value.zip(self.bar) else { return Some(plain) };
        Some(bar.share(*value)).filter(|share| !share.is_nan()).map(|share| self.map.at(share))
    }

    fn segment(&mut self, ends: [Point; 2], width: f64, travelled: Option<&mut f64>, colour: Colour) {
        if let Some(ends) = self.frame.clip(self.place(ends[0]), self.place(ends[1])) {
            stroke(self.scene, ends, width, travelled, colour);
        }
    }

    fn dot(&mut self, at: Point, shape: Marker, size: f64, colour: Colour) {
        let at = self.place(at);
        if self.frame.contains(at) {
            marker(self.scene, at, shape, size, colour);
        }
    }

    fn rectangle(&mut self, corners: [Point; 2], colour: Colour) {
        let [a, b] = corners.map(|corner| self.frame.clamp(self.place(corner)));
        if (0..2).all(|k| (a[k] - b[k]).abs() > 0.0) {
            self.scene.add(Shape::Rectangle(a, b), colour);
        }
    }

    pub fn draw(&mut self, layers: &[Layer], colours: &[Colour]) {
        let is_boxes = |layer: &&Layer| matches!(layer.mark, Mark::Boxes(_));
        for (layer, &colour) in layers.iter().zip(colours) {
            if let Mark::Line { points, band, .. } = &layer.mark {
                self.band(points, band, colour);
            }
        }
        for (index, (layer, &colour)) in layers.iter().zip(colours).enumerate() {
            let values = layer.values();
            match &layer.mark {
                Mark::Points { at, marker, size, .. } => {
                    for (k, &point) in at.iter().enumerate() {
                        self.shade(values.get(k), colour)
                            .into_iter()
                            .for_each(|colour| self.dot(point, *marker, *size, colour));
                    }
                }
                Mark::Arrows { at, vectors, scale, width } => {
                    let width = width.unwrap_or(match at.len() {
                        ..10 => 2.0,
                        10..700 => 1.0,
                        _ => 0.7,
                    });
                    for (k, (&tail, &vector)) in at.iter().zip(vectors).enumerate() {
                        let ends = self
                            .frame
                            .clip(self.place(tail), self.place(tip(tail, vector, scale.unwrap_or(self.arrow_scale))));
                        ends.zip(self.shade(values.get(k), colour))
                            .into_iter()
                            .for_each(|(ends, colour)| arrow(self.scene, ends, width, colour));
                    }
                }
                Mark::Cells { edges: [x, y], values } => {
                    for (i, j) in (0..values.rows()).flat_map(|i| (0..values.cols()).map(move |j| (i, j))) {
                        let shade = self.shade(Some(&values[(i, j)]), colour);
                        shade
                            .into_iter()
                            .for_each(|colour| self.rectangle([[x[j], y[i]], [x[j + 1], y[i + 1]]], colour));
                    }
                }
                Mark::Line { points, dashed, markers, width, .. } => {
                    let mut travelled = 0.0;
                    points.windows(2).for_each(|ends| {
                        self.segment([ends[0], ends[1]], *width, dashed.then_some(&mut travelled), colour)
                    });
                    points.iter().filter(|_| *markers).for_each(|&point| {
                        self.dot(point, Marker::Circle, if points.len() == 1 { 4.5 } else { 2.6 }, colour)
                    });
                }
                Mark::Contours { lines, .. } => {
                    for (k, line) in lines.iter().enumerate() {
                        if let Some(shade) = self.shade(values.get(k), colour) {
                            // Lines that the colour bar does not explain have their levels written on them.
                            let label_at = values.is_empty().then(|| 0.1 + 0.8 * (0.5 + 0.618 * k as f64).fract());
                            self.contour(line, label_at, shade);
                        }
                    }
                }
                Mark::Boxes(boxes) => {
                    let (before, slot) = (
                        layers[..index].iter().filter(is_boxes).count(),
                        0.8 / layers.iter().filter(is_boxes).count() as f64,
                    );
                    for (name, values) in boxes {
                        let category = self.categories.iter().position(|known| known == name).unwrap_or(0);
                        self.one_box(category as f64 - 0.4 + (before as f64 + 0.5) * slot, 0.4 * slot, values, colour);
                    }
                }
                Mark::Text(at, text) => self.scene.text(self.place(*at), text, Anchor::Middle, 0.9),
            }
        }
    }

    /// The level is written on the longest path, at the share `label_at` of its points.
    fn contour(&mut self, line: &Contour, label_at: Option<f64>, colour: Colour) {
        let text = crate::text::significant(line.level, 4).replace('-', "−");
        let reach = [0.4 * self.scene.medium.width(&text) + 1.0, 0.33 * self.scene.medium.letter[1]];
        let longest = line.paths.iter().max_by_key(|path| path.len());
        let spot = label_at.zip(longest).and_then(|(share, path)| {
            let places: Vec<Point> = path.iter().map(|&point| self.place(point)).collect();
            let fits = |[x, y]: &Point| {
                [-1.0, 1.0].iter().all(|side| self.frame.contains([x + side * reach[0], y + side * reach[1]]))
            };
            let length: f64 =
                places.windows(2).map(|ends| (ends[1][0] - ends[0][0]).hypot(ends[1][1] - ends[0][1])).sum();
            let inside: Vec<Point> = places.into_iter().filter(fits).collect();
            inside.get((share * inside.len() as f64) as usize).copied().filter(|_| length > 6.0 * reach[0])
        });
        // Lines of one colour show their sign by dashes, since only one path of each level has a label.
        let (is_dashed, mut travelled) = (label_at.is_some() && line.level < 0.0, 0.0);
        for ends in line.paths.iter().flat_map(|path| path.windows(2)) {
            self.segment([ends[0], ends[1]], CONTOUR_WIDTH, is_dashed.then_some(&mut travelled), colour);
        }
        if let Some(spot) = spot {
            if !self.scene.medium.is_text {
                let [a, b] = [-1.0, 1.0].map(|side| [0, 1].map(|k| spot[k] + side * reach[k]));
                self.scene.add(Shape::Rectangle(a, b), WHITE);
            }
            self.scene.add(Shape::Text(spot, text, Anchor::Middle, 0.8), colour);
        }
    }

    fn band(&mut self, points: &[Point], band: &[Point], colour: Colour) {
        // On a log axis, an end that is not positive lies below every place.
        let end =
            |x: f64, y: f64| self.frame.clamp(self.place([x, if self.axes[1].log && y <= 0.0 { 1e-300 } else { y }]));
        let ends = points.iter().zip(band).map(|(point, ends)| ends.map(|y| end(point[0], y)));
        let (low, high): (Vec<Point>, Vec<Point>) =
            ends.filter(|ends| ends.as_flattened().iter().all(|v| v.is_finite())).map(|[a, b]| (a, b)).unzip();
        if low.len() > 1 {
            self.scene.add(Shape::Polygon(low.into_iter().chain(high.into_iter().rev()).collect(), 0.18), colour);
        }
    }

    /// Tukey's: the quartiles, whiskers to the last values within 1.5 times their distance, and the rest as dots.
    fn one_box(&mut self, x: f64, half: f64, sorted: &[f64], colour: Colour) {
        let [low, median, high] = [0.25, 0.5, 0.75].map(|share| quantile(sorted, share));
        let (near, far): (Vec<f64>, Vec<f64>) =
            sorted.iter().partition(|&&y| low - y <= 1.5 * (high - low) && y - high <= 1.5 * (high - low));
        if !self.scene.medium.is_text {
            self.rectangle([[x - half, low], [x + half, high]], colour.mixed(WHITE, 0.7));
        }
        for (edge, end) in [(low, near.first()), (high, near.last())] {
            self.segment([[x - half, edge], [x + half, edge]], 1.0, None, colour);
            self.segment([[x, edge], [x, *end.unwrap_or(&edge)]], 1.0, None, colour);
        }
        [x - half, x + half].into_iter().for_each(|side| self.segment([[side, low], [side, high]], 1.0, None, colour));
        self.segment([[x - half, median], [x + half, median]], 2.0, None, colour);
        far.into_iter().for_each(|y| self.dot([x, y], Marker::Circle, 1.8, colour));
    }
}

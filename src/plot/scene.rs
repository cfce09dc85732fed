//! A figure as plain shapes on a page. The origin is at the top left.

use super::{Colour, Point};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Anchor {
    Start,
    Middle,
    End,
    /// Centred, and read from the bottom up.
    Upright,
}

pub enum Shape {
    /// With its width.
    Path(Vec<Point>, f64),
    /// With its opacity.
    Polygon(Vec<Point>, f64),
    /// By two opposite corners.
    Rectangle(Point, Point),
    Disc(Point, f64),
    /// Centred vertically on the point, with its size as a multiple of the usual one.
    Text(Point, String, Anchor, f64),
}

/// The measures of the medium, in the units of the page.
#[derive(Clone, Copy)]
pub struct Medium {
    /// The usual width of a letter and the height of a line.
    pub letter: Point,
    /// The unit in which the widths of lines and the sizes of markers are given.
    pub point: f64,
    /// Whether the page is a grid of characters, which has no upright text and no faint lines.
    pub is_text: bool,
}

impl Medium {
    pub fn width(&self, text: &str) -> f64 {
        self.letter[0] * text.chars().count() as f64
    }
}

pub struct Scene {
    pub medium: Medium,
    pub size: Point,
    pub shapes: Vec<(Shape, Colour)>,
}

impl Scene {
    pub fn add(&mut self, shape: Shape, colour: Colour) {
        self.shapes.push((shape, colour));
    }

    pub fn text(&mut self, at: Point, text: &str, anchor: Anchor, size: f64) {
        let printable =
            text.chars().map(|c| if c.is_control() || c == '\u{fffe}' || c == '\u{ffff}' { ' ' } else { c });
        self.add(Shape::Text(at, printable.take(200).collect(), anchor, size), super::colour::INK);
    }
}

#[derive(Clone, Copy)]
pub struct Area {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Area {
    /// The point at these shares of the width, from the left, and of the height, from the bottom.
    pub fn at(&self, x: f64, y: f64) -> Point {
        [self.left + x * self.width, self.top + (1.0 - y) * self.height]
    }

    pub fn outline(&self) -> Vec<Point> {
        [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)].map(|(x, y)| self.at(x, y)).to_vec()
    }

    pub fn clamp(&self, [x, y]: Point) -> Point {
        [x.clamp(self.left, self.left + self.width), y.clamp(self.top, self.top + self.height)]
    }

    pub fn contains(&self, point: Point) -> bool {
        (0..2).all(|k| (self.clamp(point)[k] - point[k]).abs() < 1e-6)
    }

    /// The part of a segment that lies within.
    pub fn clip(&self, from: Point, to: Point) -> Option<[Point; 2]> {
        from.iter().chain(&to).all(|v| v.is_finite()).then_some(())?;
        let (mut enter, mut leave) = (0f64, 1f64);
        for (k, (low, length)) in [(self.left, self.width), (self.top, self.height)].into_iter().enumerate() {
            let [a, b] = [low - 1e-6, low + length + 1e-6].map(|edge| (edge - from[k]) / (to[k] - from[k]));
            (enter, leave) = (enter.max(a.min(b)), leave.min(a.max(b)));
        }
        (enter <= leave).then(|| [enter, leave].map(|share| between(from, to, share)))
    }
}

pub fn between(from: Point, to: Point, share: f64) -> Point {
    [0, 1].map(|k| from[k] + share * (to[k] - from[k]))
}

//! What a figure shows, in the units of the data.

use std::fmt;

use super::colour::{Colour, ColourMap, INK};
use super::size::Size;
use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::runtime::memory;
use crate::text;

pub type Point = [f64; 2];

/// It stands out on every colour of a scale, and on white.
const OVER_COLOURS: Colour = Colour(0xff7f2a);
const MOST_PANELS: usize = 64;
/// The bytes that a copy of a figure takes for each of its shapes, at most.
const COPY_BYTES: f64 = 32.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Marker {
    Circle,
    Square,
    Triangle,
    Diamond,
}

impl Marker {
    pub fn named(name: &str) -> Result<Self> {
        let known = [
            ("circle", Self::Circle),
            ("square", Self::Square),
            ("triangle", Self::Triangle),
            ("diamond", Self::Diamond),
        ];
        text::look_up("marker", name, &known)
    }
}

#[derive(Clone)]
pub struct Contour {
    pub level: f64,
    pub paths: Vec<Vec<Point>>,
}

#[derive(Clone)]
pub enum Mark {
    /// Coloured by `values`, if there are any. `size` is a radius in points.
    Points {
        at: Vec<Point>,
        values: Vec<f64>,
        marker: Marker,
        size: f64,
    },
    /// Those without a `scale` share one, so that overlaid fields can be compared.
    Arrows {
        at: Vec<Point>,
        vectors: Vec<Point>,
        scale: Option<f64>,
        /// Without one, it suits their number.
        width: Option<f64>,
    },
    /// Entry (i, j) lies between `edges[0][j]` and `edges[1][i]` and the next ones. NaN stays blank.
    Cells {
        edges: [Vec<f64>; 2],
        values: Matrix,
    },
    /// `corners` are those of the region that has values.
    Contours {
        corners: [Point; 2],
        lines: Vec<Contour>,
    },
    /// `band` is empty, or has the low and the high end at each point.
    Line {
        points: Vec<Point>,
        band: Vec<Point>,
        dashed: bool,
        markers: bool,
        width: f64,
    },
    /// The sorted values of each category.
    Boxes(Vec<(String, Vec<f64>)>),
    Text(Point, String),
}

impl Mark {
    /// About how many shapes it is drawn with.
    fn shapes(&self) -> usize {
        match self {
            Self::Points { at, .. } => at.len(),
            Self::Arrows { at, .. } => 2 * at.len(),
            Self::Cells { values, .. } => values.data().len(),
            Self::Contours { lines, .. } => 2 * lines.iter().flat_map(|line| &line.paths).map(Vec::len).sum::<usize>(),
            Self::Line { points, band, .. } => 2 * points.len() + band.len(),
            Self::Boxes(boxes) => boxes.iter().map(|(_, values)| values.len()).sum(),
            Self::Text(..) => 1,
        }
    }
}

#[derive(Clone)]
pub struct Layer {
    pub mark: Mark,
    pub colour: Option<Colour>,
    /// Its entry in the legend.
    pub label: Option<String>,
}

impl Layer {
    pub fn plain(mark: Mark, colour: Colour) -> Self {
        Self { mark, colour: Some(colour), label: None }
    }

    /// The numbers that the colour bar explains.
    pub(super) fn values(&self) -> Vec<f64> {
        match &self.mark {
            Mark::Points { values, .. } => values.clone(),
            Mark::Cells { values, .. } => values.data().to_vec(),
            Mark::Arrows { vectors, .. } if self.colour.is_none() && self.label.is_none() => {
                vectors.iter().map(|[u, v]| u.hypot(*v)).collect()
            }
            Mark::Contours { lines, .. } if self.colour.is_none() && self.label.is_none() => {
                lines.iter().map(|line| line.level).collect()
            }
            _ => Vec::new(),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Projection {
    /// The whole globe in an ellipse, with true areas.
    Mollweide,
    /// The half that is seen from far away.
    Orthographic,
}

/// A projection, with the longitude and the latitude that lie at its middle.
#[derive(Clone, Copy)]
pub struct Globe {
    pub projection: Projection,
    pub centre: Point,
}

/// The arrays are for x, y and the colour, in that order.
#[derive(Clone, Default)]
pub struct Axes {
    pub title: Option<String>,
    pub labels: [Option<String>; 3],
    pub ranges: [Option<(f64, f64)>; 3],
    /// The values to mark on x and y, in place of round ones.
    pub ticks: [Option<Vec<f64>>; 2],
    pub log: [bool; 3],
    pub reversed: [bool; 2],
    pub colour_map: Option<ColourMap>,
    /// Whether a unit is as long on x as on y.
    pub equal: bool,
    /// Whether the colours are centred on zero.
    pub diverging: bool,
    pub hidden: bool,
    /// It is there if x and y are the longitude and the latitude of a map.
    pub globe: Option<Globe>,
}

#[derive(Clone)]
pub(super) struct Plot {
    pub layers: Vec<Layer>,
    pub axes: Axes,
}

#[derive(Clone)]
pub struct Figure {
    pub(super) plots: Vec<Plot>,
    pub(super) cols: usize,
    pub(super) title: Option<String>,
    pub(super) size: Size,
}

impl Figure {
    /// A range of x or y that falls reverses its axis.
    pub fn new(layers: Vec<Layer>, mut axes: Axes) -> Result<Self> {
        for (k, range) in axes.ranges.iter_mut().enumerate() {
            let Some((low, high)) = range else { continue };
            if k < 2 && low > high {
                std::mem::swap(low, high);
                axes.reversed[k] = true;
            }
            ensure!(low < high && (*high - *low).is_finite(), "a range must rise, and is [{low}, {high}]");
            ensure!(!axes.log[k] || *low > 0.0, "the range of a log axis must be positive, and starts at {low}");
        }
        Ok(Self { plots: vec![Plot { layers, axes }], cols: 1, title: None, size: Size::default() })
    }

    /// `top` drawn over this one. Where both set something, this one's setting holds.
    pub fn overlaid(&self, top: &Self) -> Result<Self> {
        ensure!(
            self.plots.len() == 1 && top.plots.len() == 1,
            "panels cannot be overlaid; overlay the plots, then call panels"
        );
        Self::require_memory(&[self, top], 2.0 * COPY_BYTES)?;
        let (below, above) = (&self.plots[0], &top.plots[0]);
        let (a, b) = (below.axes.clone(), above.axes.clone());
        let axes = Axes {
            title: a.title.or(b.title),
            labels: std::array::from_fn(|k| a.labels[k].clone().or(b.labels[k].clone())),
            ranges: std::array::from_fn(|k| a.ranges[k].or(b.ranges[k])),
            ticks: std::array::from_fn(|k| a.ticks[k].clone().or(b.ticks[k].clone())),
            log: std::array::from_fn(|k| a.log[k] || b.log[k]),
            reversed: std::array::from_fn(|k| a.reversed[k] || b.reversed[k]),
            colour_map: a.colour_map.or(b.colour_map),
            equal: a.equal || b.equal,
            diverging: a.diverging || b.diverging,
            hidden: a.hidden || b.hidden,
            globe: a.globe.or(b.globe),
        };
        let mut layers = [&below.layers[..], &above.layers].concat();
        // The colour bar explains one quantity, so contours give theirs up to any other layer, and then arrows do.
        let is_contours: fn(&Layer) -> bool = |layer| matches!(layer.mark, Mark::Contours { .. });
        let is_arrows: fn(&Layer) -> bool = |layer| matches!(layer.mark, Mark::Arrows { .. });
        for (gives_way, colour) in [(is_contours, INK), (is_arrows, OVER_COLOURS)] {
            if layers.iter().any(|layer| !gives_way(layer) && !is_arrows(layer) && !layer.values().is_empty()) {
                for layer in layers.iter_mut().filter(|layer| gives_way(layer) && layer.label.is_none()) {
                    layer.colour = layer.colour.or(Some(colour));
                }
            }
        }
        Ok(Self::new(layers, axes)?.sized(self.size.or(top.size)))
    }

    pub fn panels(figures: &[&Self], cols: Option<usize>, title: Option<String>) -> Result<Self> {
        Self::require_memory(figures, COPY_BYTES)?;
        let plots: Vec<Plot> = figures.iter().flat_map(|figure| figure.plots.clone()).collect();
        let n = plots.len();
        ensure!((1..=MOST_PANELS).contains(&n), "a figure has between 1 and {MOST_PANELS} panels, not {n}");
        ensure!(cols != Some(0), "`cols` must be at least 1");
        let cols = cols.unwrap_or(if n == 3 { 3 } else { (n as f64).sqrt().ceil() as usize }).min(n);
        // Each panel gets the most room that any of the figures asks for.
        let most = |of: fn(&Self) -> Option<f64>| figures.iter().copied().filter_map(of).reduce(f64::max);
        let size = Size {
            width: most(|figure| Some(figure.size.width? / figure.cols as f64)).map(|width| width * cols as f64),
            height: most(|figure| Some(figure.size.height? / figure.rows() as f64))
                .map(|height| height * n.div_ceil(cols) as f64),
            font: most(|figure| figure.size.font),
        };
        Ok(Self { plots, cols, title, size })
    }

    /// With what is given of `size` in place of its own.
    pub fn sized(self, size: Size) -> Self {
        Self { size: size.or(self.size), ..self }
    }

    pub fn copy(&self) -> Result<Self> {
        Self::require_memory(&[self], COPY_BYTES)?;
        Ok(self.clone())
    }

    /// Fails unless there is room for this many bytes for each shape of the figures.
    pub(super) fn require_memory(figures: &[&Self], bytes: f64) -> Result<()> {
        let layers = figures.iter().flat_map(|figure| &figure.plots).flat_map(|plot| &plot.layers);
        let shapes: usize = layers.map(|layer| layer.mark.shapes()).sum();
        memory::require(shapes as f64 * bytes / 8.0, "the figure", "draw fewer points")
    }

    pub(super) fn rows(&self) -> usize {
        self.plots.len().div_ceil(self.cols)
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = self
            .title
            .as_ref()
            .or(self.plots[0].axes.title.as_ref())
            .map_or(String::new(), |title| format!(" \"{title}\""));
        write!(f, "figure{title} with {}", text::count(self.plots.len(), "panel"))
    }
}

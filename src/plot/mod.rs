//! Figures. A [`Figure`] is laid out as a scene of plain shapes, which is then drawn as PNG, SVG, PDF or text.

mod axis;
mod colour;
mod contour;
mod figure;
mod image;
mod layout;
mod legend;
mod marks;
mod molecule;
mod panel;
mod raster;
mod scene;
mod series;
mod size;
mod unicode;

pub use colour::{Colour, ColourMap};
pub use contour::{Levels, contours};
pub use figure::{Axes, Figure, Layer, Mark, Marker, Point};
pub use molecule::molecule;
pub use series::{Band, Series, boxes, curves};
pub use size::{Size, pixels};

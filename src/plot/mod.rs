//! Figures. A [`Figure`] is laid out as a scene of plain shapes, which is then drawn as PNG, SVG or text.

mod axis;
mod colour;
mod figure;
mod image;
mod layout;
mod marks;
mod molecule;
mod raster;
mod scene;
mod series;
mod unicode;

pub use colour::Colour;
pub use figure::{Axes, Figure, Layer, Mark, Marker, Point};
pub use molecule::molecule;
pub use series::{Band, Series, boxes, curves};

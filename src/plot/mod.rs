//! Figures. A [`Figure`] is laid out as a scene of plain shapes, which is then drawn as PNG, SVG, PDF or text.
//!
//! plotters draws the shapes, but the layout is our own, since it must also serve terminals. The charts of plotters have no
//! arrows, contours, colour bars or equal axes, and end a box's whiskers at the fences and not at the data.

mod axis;
mod colour;
mod contour;
mod drawing;
mod figure;
mod molecule;
mod projection;
mod raster;
mod scene;
mod series;
mod size;

pub use colour::{Colour, ColourMap};
pub use contour::{Levels, contours};
pub use figure::Globe;
pub use figure::Projection;
pub use figure::{Axes, Figure, Layer, Mark, Marker, Point};
pub use molecule::molecule;
pub use series::{Band, Series, boxes, curves};
pub use size::{Size, pixels};

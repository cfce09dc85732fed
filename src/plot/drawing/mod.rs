//! From a figure to a scene of plain shapes, and from that to an image or to text.

mod image;
mod layout;
mod legend;
mod marks;
mod panel;
mod unicode;

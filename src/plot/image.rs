//! A scene as PNG or SVG, through plotters.

use std::path::Path;

use plotters::prelude::{
    BitMapBackend, Color, DrawingBackend, FontStyle, FontTransform, IntoFont, RGBColor, SVGBackend,
};
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::scene::{Anchor, Medium, Scene, Shape};
use super::{Figure, Point};
use crate::error::{About, Result, bail, invalid};
use crate::runtime::check_interrupt;
use crate::runtime::files::write_atomically;

const MEDIUM: Medium = Medium { letter: [6.9, 16.0], point: 1.0, is_text: false };
const PANEL: Point = [440.0, 370.0];
const SINGLE: Point = [580.0, 440.0];
const FONT: &str = "DejaVu Sans, sans-serif";
const FONT_SIZE: f64 = 14.0;
/// The pixels of a PNG for each unit of the page.
const DENSITY: usize = 2;
/// plotters draws at whole coordinates and without smoothing, so it draws this much larger.
const FINE: usize = 6;

pub struct Pixels {
    pub width: usize,
    pub height: usize,
    pub rgb: Vec<u8>,
}

/// `drop` lowers the text, which a bitmap centres too high.
fn draw<B: DrawingBackend>(scene: &Scene, backend: &mut B, scale: f64, drop: f64) -> Result<()> {
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| invalid!("the font is damaged"))?;
    let place = |[x, y]: &Point| ((x * scale).round() as i32, (y * scale).round() as i32);
    backend.draw_rect((0, 0), place(&scene.size), &RGBColor(255, 255, 255), true).about("cannot draw")?;
    for (shape, colour) in &scene.shapes {
        check_interrupt()?;
        let [red, green, blue] = colour.channels();
        let colour = RGBColor(red, green, blue);
        match shape {
            Shape::Path(points, width) => {
                let mut points: Vec<_> = points.iter().map(place).collect();
                points.dedup();
                backend.draw_path(points, &colour.stroke_width((width * scale).round() as u32))
            }
            Shape::Polygon(points, opacity) => backend.fill_polygon(points.iter().map(place), &colour.mix(*opacity)),
            Shape::Rectangle(a, b) => {
                // Neighbours overlap a little, or a viewer of the SVG shows seams.
                let (low, high) = ([0, 1].map(|k| a[k].min(b[k])), [0, 1].map(|k| a[k].max(b[k]) + 0.5));
                backend.draw_rect(place(&low), place(&high), &colour, true)
            }
            Shape::Disc(_, 0.0) => Ok(()),
            Shape::Disc(centre, radius) => {
                backend.draw_circle(place(centre), (radius * scale).round() as u32, &colour, true)
            }
            Shape::Text(at, text, anchor, size) => {
                let (turn, along) = match anchor {
                    Anchor::Start => (FontTransform::None, HPos::Left),
                    Anchor::Middle => (FontTransform::None, HPos::Center),
                    Anchor::End => (FontTransform::None, HPos::Right),
                    Anchor::Upright => (FontTransform::Rotate270, HPos::Center),
                };
                let at = if *anchor == Anchor::Upright {
                    [at[0] + drop * size, at[1]]
                } else {
                    [at[0], at[1] + drop * size]
                };
                let font = (FONT, FONT_SIZE * size * scale).into_font().transform(turn);
                backend.draw_text(text, &font.color(&colour).pos(Pos::new(along, VPos::Center)), place(&at))
            }
        }
        .about("cannot draw")?;
    }
    backend.present().about("cannot draw")
}

impl Figure {
    fn page(&self) -> Scene {
        self.scene(MEDIUM, if self.plots.len() == 1 { SINGLE } else { PANEL })
    }

    /// The width at which it is meant to be seen, in CSS pixels.
    pub fn width(&self) -> usize {
        (if self.plots.len() == 1 { SINGLE } else { PANEL })[0] as usize * self.cols
    }

    /// With `density` pixels for each unit of the page: 1 or 2.
    pub fn pixels(&self, density: usize) -> Result<Pixels> {
        let scene = self.page();
        let [width, height] = scene.size.map(|length| length.ceil() as usize * density);
        let fold = if self.plots.len() > 12 { 2 } else { FINE / density };
        let mut fine = vec![255; 3 * width * height * fold * fold];
        let size = ((width * fold) as u32, (height * fold) as u32);
        draw(&scene, &mut BitMapBackend::with_buffer(&mut fine, size), (fold * density) as f64, 1.6)?;
        let mut rgb = Vec::with_capacity(3 * width * height);
        for lines in fine.chunks(3 * width * fold * fold) {
            let mut sums = vec![[0; 3]; width];
            for line in lines.chunks(3 * width * fold) {
                for (sum, pixels) in sums.iter_mut().zip(line.chunks(3 * fold)) {
                    pixels
                        .as_chunks::<3>()
                        .0
                        .iter()
                        .for_each(|pixel| (0..3).for_each(|k| sum[k] += usize::from(pixel[k])));
                }
            }
            rgb.extend(sums.into_flattened().into_iter().map(|sum| (sum / (fold * fold)) as u8));
        }
        Ok(Pixels { width, height, rgb })
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        let (Pixels { width, height, rgb }, mut bytes) = (self.pixels(DENSITY)?, Vec::new());
        let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header().about("cannot encode the image")?;
        writer.write_image_data(&rgb).and_then(|()| writer.finish()).about("cannot encode the image")?;
        Ok(bytes)
    }

    pub fn svg(&self) -> Result<String> {
        let (scene, mut svg) = (self.page(), String::new());
        let [width, height] = scene.size.map(|length| length.ceil() as u32);
        let fine = (width * FINE as u32, height * FINE as u32);
        draw(&scene, &mut SVGBackend::with_string(&mut svg, fine), FINE as f64, 0.0)?;
        Ok(svg.replacen(
            &format!("width=\"{}\" height=\"{}\"", fine.0, fine.1),
            &format!("width=\"{width}\" height=\"{height}\""),
            1,
        ))
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let bytes = match path.extension().and_then(|ending| ending.to_str()).map(str::to_lowercase).as_deref() {
            Some("png") => self.png()?,
            Some("svg") => self.svg()?.into_bytes(),
            _ => bail!("a figure's file must end in .png or .svg, and {} does not", path.display()),
        };
        write_atomically(path, |file| file.write_all(&bytes))
    }
}

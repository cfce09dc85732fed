//! A scene as PNG or SVG through plotters, and as PDF from the SVG.

use std::path::Path;

use plotters::prelude::{
    BitMapBackend, Color, DrawingBackend, FontStyle, FontTransform, IntoFont, RGBColor, SVGBackend,
};
use plotters::style::text_anchor::{HPos, Pos, VPos};
use svg2pdf::usvg;

use crate::error::{About, Result, bail, invalid};
use crate::plot::figure::{Figure, Point};
use crate::plot::scene::{Anchor, Medium, Scene, Shape};
use crate::plot::size::PIXELS_PER_INCH;
use crate::runtime::files::write_atomically;
use crate::runtime::{check_interrupt, memory};

const MEDIUM: Medium = Medium { letter: [6.9, 16.0], point: 1.0, is_text: false };
const PANEL: Point = [440.0, 370.0];
const SINGLE: Point = [580.0, 440.0];
const FONT: &str = "DejaVu Sans, sans-serif";
/// As plotters measures it, from the top of a line to its bottom. `MEDIUM` has the measures for this size.
const FONT_SIZE: f64 = 14.0;
/// The same in typographic points, as plotters writes it into an SVG.
const FONT_POINTS: f64 = FONT_SIZE / 1.24 * 72.0 / PIXELS_PER_INCH;
/// A larger page is smoothed less, to save memory.
const LARGEST_SMOOTH_AREA: f64 = 2.2e6;
/// The pixels of a PNG for each unit of the page.
const DENSITY: usize = 2;
/// plotters draws at whole coordinates and without smoothing, so it draws this much larger.
const FINE: usize = 6;
/// The bytes that a shape takes on its way into these formats.
const SVG_BYTES: f64 = 700.0;
const PDF_BYTES: f64 = 3000.0;

pub struct Pixels {
    pub width: usize,
    pub height: usize,
    pub rgb: Vec<u8>,
}

/// `drop` lowers the text, which a bitmap centres too high.
fn draw<B: DrawingBackend>(scene: &Scene, backend: &mut B, scale: f64, drop: f64) -> Result<()> {
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| invalid!("the font is damaged"))?;
    let font_scale = scene.medium.letter[1] / MEDIUM.letter[1];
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
                backend.draw_path(
                    points,
                    &colour.stroke_width((width * scene.medium.point * scale).round().max(1.0) as u32),
                )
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
                let size = size * font_scale;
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
    /// The size of each panel, unless the page has a height of its own. It keeps its proportions at any width.
    fn cell(&self) -> Point {
        let usual = if self.plots.len() == 1 { SINGLE } else { PANEL };
        let width = self.size.width.map_or(usual[0], |width| width / self.cols as f64);
        [width, (usual[1] * width / usual[0]).round()]
    }

    fn page(&self) -> Result<Scene> {
        let font_scale = self.size.font.map_or(1.0, |points| points / FONT_POINTS);
        // Lines and markers shrink with a panel that is smaller than usual.
        let point = (self.cell()[0] / PANEL[0]).clamp(0.5, 1.0);
        let medium = Medium { letter: MEDIUM.letter.map(|length| font_scale * length), point, ..MEDIUM };
        self.scene(medium, self.cell(), self.size.height)
    }

    /// The width at which it is meant to be seen, in CSS pixels.
    pub fn width(&self) -> usize {
        (self.cell()[0] * self.cols as f64).round() as usize
    }

    /// With `density` pixels for each unit of the page: 1 or 2.
    pub fn pixels(&self, density: usize) -> Result<Pixels> {
        let scene = self.page()?;
        let [width, height] = scene.size.map(|length| length.round() as usize * density);
        let fold = if scene.size[0] * scene.size[1] > LARGEST_SMOOTH_AREA { 2 } else { FINE / density };
        let bytes = 3.0 * width as f64 * height as f64 * (fold * fold + 1) as f64;
        memory::require(bytes / 8.0, "the image", "make the figure smaller, or save it as SVG or PDF")?;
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
        Self::require_memory(&[self], SVG_BYTES)?;
        let (scene, mut svg) = (self.page()?, String::new());
        let [width, height] = scene.size.map(|length| (length * FINE as f64).round() as u32);
        draw(&scene, &mut SVGBackend::with_string(&mut svg, (width, height)), FINE as f64, 0.0)?;
        let [shown_width, shown_height] = scene.size.map(crate::text::number);
        let shown = format!("width=\"{shown_width}\" height=\"{shown_height}\"");
        Ok(svg.replacen(&format!("width=\"{width}\" height=\"{height}\""), &shown, 1))
    }

    /// One page of vector graphics. Its text stays text, and the font is embedded.
    pub fn pdf(&self) -> Result<Vec<u8>> {
        Self::require_memory(&[self], PDF_BYTES)?;
        let mut options = usvg::Options::default();
        options.fontdb_mut().load_font_data(dejavu::sans::regular().to_vec());
        let tree = usvg::Tree::from_str(&self.svg()?, &options).about("cannot make the PDF")?;
        let page = svg2pdf::PageOptions { dpi: PIXELS_PER_INCH as f32 };
        svg2pdf::to_pdf(&tree, svg2pdf::ConversionOptions::default(), page).about("cannot make the PDF")
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let bytes = match path.extension().and_then(|ending| ending.to_str()).map(str::to_lowercase).as_deref() {
            Some("png") => self.png()?,
            Some("svg") => self.svg()?.into_bytes(),
            Some("pdf") => self.pdf()?,
            _ => bail!("a figure's file must end in .png, .svg or .pdf, and {} does not", path.display()),
        };
        write_atomically(path, |file| file.write_all(&bytes))
    }
}

//! A scene as text. A character is two by four Braille dots, or a shaded block.

use crate::error::Result;
use crate::plot::colour::{Colour, INK};
use crate::plot::figure::{Figure, Point};
use crate::plot::scene::{Anchor, Medium, Shape, between};

const MEDIUM: Medium = Medium { letter: [2.0, 4.0], point: 0.22, is_text: true };
/// The bit of each dot, by its column and row.
const DOTS: [[u32; 4]; 2] = [[1, 2, 4, 64], [8, 16, 32, 128]];
const NARROWEST_PANEL: usize = 50;

#[derive(Clone, Copy, Default)]
struct Cell {
    dots: u32,
    letter: Option<char>,
    ink: Option<Colour>,
    fill: Option<Colour>,
}

struct Page(Vec<Vec<Cell>>);

impl Page {
    fn cell(&mut self, [x, y]: Point) -> Option<&mut Cell> {
        (x >= 0.0 && y >= 0.0).then_some(())?;
        self.0.get_mut(y as usize / 4)?.get_mut(x as usize / 2)
    }

    fn dot(&mut self, at: Point, colour: Colour) {
        if let Some(cell) = self.cell(at) {
            cell.dots |= DOTS[at[0] as usize % 2][at[1] as usize % 4];
            cell.ink = Some(colour).filter(|&colour| colour != INK);
        }
    }

    fn path(&mut self, points: &[Point], colour: Colour) {
        for ends in points.windows(2) {
            let steps = (ends[1][0] - ends[0][0]).abs().max((ends[1][1] - ends[0][1]).abs()).ceil().max(1.0);
            (0..=steps as usize).for_each(|k| self.dot(between(ends[0], ends[1], k as f64 / steps), colour));
        }
    }

    fn draw(&mut self, shape: &Shape, colour: Colour) {
        match shape {
            Shape::Path(points, _) => self.path(points, colour),
            Shape::Polygon(points, 1.0) => self.path(&[&points[..], &points[..1]].concat(), colour),
            Shape::Polygon(points, _) => points.iter().for_each(|&corner| self.dot(corner, colour)),
            Shape::Disc(_, 0.0) => {}
            Shape::Disc(centre, _) => self.dot(*centre, colour),
            Shape::Rectangle(a, b) => {
                // The characters whose middles it covers.
                let covered = |k: usize, size: f64| {
                    (a[k].min(b[k]) / size).round() as usize..(a[k].max(b[k]) / size).round() as usize
                };
                for (row, column) in covered(1, 4.0).flat_map(|row| covered(0, 2.0).map(move |column| (row, column))) {
                    self.cell([2.0 * column as f64, 4.0 * row as f64])
                        .into_iter()
                        .for_each(|cell| cell.fill = Some(colour));
                }
            }
            Shape::Text([x, y], text, anchor, _) => {
                let before = match anchor {
                    Anchor::Start => 0.0,
                    Anchor::End => MEDIUM.width(text),
                    Anchor::Middle | Anchor::Upright => MEDIUM.width(text) / 2.0 - 1.0,
                };
                for (k, letter) in text.chars().enumerate() {
                    if let Some(cell) = self.cell([(x - before).max(0.0) + 2.0 * k as f64, *y]) {
                        *cell = Cell { letter: Some(letter), ..Cell::default() };
                    }
                }
            }
        }
    }
}

/// The nearest of the 256 colours that every terminal and tmux have.
fn indexed(colour: Colour) -> nu_ansi_term::Color {
    let level = |value: u8| if value < 115 { u8::from(value >= 48) } else { (value - 35) / 40 };
    nu_ansi_term::Color::Fixed(16 + colour.channels().into_iter().fold(0, |index, value| 6 * index + level(value)))
}

fn character(cell: &Cell, coloured: bool) -> String {
    let shade = cell.fill.filter(|_| !coloured).map(|fill| {
        let [red, green, blue] = fill.channels().map(f64::from);
        ['·', '░', '▒', '▓', '█'][(((0.3 * red + 0.59 * green + 0.11 * blue - 30.0) / 38.0) as usize).min(4)]
    });
    let dots = char::from_u32(0x2800 + cell.dots).filter(|_| cell.dots > 0);
    let [foreground, background] = [cell.ink, cell.fill].map(|colour| colour.filter(|_| coloured).map(indexed));
    let style = nu_ansi_term::Style { foreground, background, ..Default::default() };
    style.paint(cell.letter.or(dots).or(shade).unwrap_or(' ').to_string()).to_string()
}

impl Figure {
    /// For a terminal with this many columns. Panels that do not fit side by side go one below the other.
    pub fn unicode(&self, columns: usize, coloured: bool) -> Result<String> {
        let cols = self.cols.min(columns / NARROWEST_PANEL).max(1);
        let width = (columns / cols).clamp(30, 90);
        let scene = Self { cols, ..self.copy()? }.scene(
            MEDIUM,
            [2.0 * width as f64, 4.0 * (width / 4 + 4).min(24) as f64],
            None,
        )?;
        let mut page = Page(vec![vec![Cell::default(); width * cols]; (scene.size[1] / 4.0).ceil() as usize]);
        scene.shapes.iter().for_each(|(shape, colour)| page.draw(shape, *colour));
        let line = |cells: &Vec<Cell>| {
            cells.iter().map(|cell| character(cell, coloured)).collect::<String>().trim_end().to_owned()
        };
        Ok(page.0.iter().map(line).collect::<Vec<_>>().join("\n").trim_matches('\n').into())
    }
}

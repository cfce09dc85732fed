//! The colour of each layer, and the legend that explains them.

use super::marks::swatch;
use crate::plot::colour::{CYCLE, Colour, INK};
use crate::plot::figure::{Layer, Plot, Point};
use crate::plot::scene::{Anchor, Medium, Scene};

const MOST_ENTRIES: usize = 60;

struct Entry<'a> {
    label: &'a str,
    /// The first with that label.
    layer: &'a Layer,
    colour: Colour,
}

/// A label has one colour throughout a figure.
pub struct Legend<'a>(Vec<Entry<'a>>);

/// The colours in their order, at first without those that are taken.
fn unused_colours(is_taken: impl Fn(Colour) -> bool) -> impl Iterator<Item = Colour> {
    (0..).filter(move |&k| k >= CYCLE || !is_taken(Colour::nth(k))).map(Colour::nth)
}

impl<'a> Legend<'a> {
    pub fn new(plots: &'a [Plot]) -> Self {
        let layers = || plots.iter().flat_map(|plot| &plot.layers);
        let mut unused = unused_colours(|colour| layers().any(|layer| layer.colour == Some(colour)));
        let mut entries: Vec<Entry> = Vec::new();
        for (label, layer) in layers().filter_map(|layer| Some((layer.label.as_deref()?, layer))) {
            if entries.iter().all(|entry| entry.label != label) {
                entries.push(Entry { label, layer, colour: layer.colour.or_else(|| unused.next()).unwrap_or(INK) });
            }
        }
        Self(entries)
    }

    /// One for each layer of a plot.
    pub fn colours(&self, plot: &Plot) -> Vec<Colour> {
        let mut unused = unused_colours(|colour| self.0.iter().any(|entry| entry.colour == colour));
        let colour = |layer: &Layer| {
            let listed = self.0.iter().find(|entry| Some(entry.label) == layer.label.as_deref());
            let chosen = layer.colour.or(listed.map(|entry| entry.colour));
            chosen.or_else(|| unused.next().filter(|_| layer.values().is_empty())).unwrap_or(INK)
        };
        plot.layers.iter().map(colour).collect()
    }

    /// The entries that are shown, the width of the widest, and how many fit in a row.
    fn grid(&self, medium: Medium, width: f64) -> (&[Entry<'a>], f64, usize) {
        let shown = &self.0[..self.0.len().min(MOST_ENTRIES)];
        let widest = shown.iter().map(|entry| entry_width(medium, entry)).fold(1.0, f64::max);
        (shown, widest, ((width / widest) as usize).max(1))
    }

    pub fn height(&self, medium: Medium, width: f64) -> f64 {
        let (shown, _, per_row) = self.grid(medium, width);
        let below = if shown.is_empty() || medium.is_text { 0.0 } else { 0.5 };
        (shown.len().div_ceil(per_row) as f64 + below) * medium.letter[1]
    }

    /// A single row is centred, and several are set in columns.
    pub fn draw(&self, scene: &mut Scene, top: f64) {
        let (medium, width) = (scene.medium, scene.size[0]);
        let [letter, line] = medium.letter;
        let (shown, widest, per_row) = self.grid(medium, width);
        let is_single = shown.len() <= per_row;
        let advance = |entry: &Entry| if is_single { entry_width(medium, entry) } else { widest };
        let used: f64 = shown.iter().take(per_row).map(advance).sum();
        for (k, row) in shown.chunks(per_row).enumerate() {
            let mut at: Point = [((width - used) / 2.0).max(0.0) + letter, top + (k as f64 + 0.5) * line];
            for entry in row {
                swatch(scene, &entry.layer.mark, at, entry.colour);
                scene.text([at[0] + 4.0 * letter, at[1]], entry.label, Anchor::Start, 1.0);
                at[0] += advance(entry);
            }
        }
    }
}

fn entry_width(medium: Medium, entry: &Entry) -> f64 {
    medium.width(entry.label) + 6.0 * medium.letter[0]
}

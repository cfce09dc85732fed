//! Colours that stay apart for readers who are colour-blind, and in grey.

use crate::error::{Result, ensure, invalid};
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colour(pub u32);

pub const INK: Colour = Colour(0x222222);
pub const GRID: Colour = Colour(0xe6e6e6);
pub const WHITE: Colour = Colour(0xffffff);

/// In the order in which series take them. The first six are Okabe and Ito's.
const NAMED: [(&str, u32); 15] = [
    ("blue", 0x0072b2),
    ("red", 0xd55e00),
    ("green", 0x009e73),
    ("orange", 0xe69f00),
    ("pink", 0xcc79a7),
    ("sky", 0x56b4e9),
    ("black", 0x222222),
    ("purple", 0x6a3d9a),
    ("brown", 0x8c510a),
    ("olive", 0x999933),
    ("lime", 0x66d13d),
    ("magenta", 0xe6199b),
    ("grey", 0x999999),
    ("gray", 0x999999),
    ("yellow", 0xf0e442),
];
pub const CYCLE: usize = 13;

/// Viridis, by Smith and van der Walt, without the yellow end that thin arrows would lose on white.
const SEQUENTIAL: [u32; 8] = [0x440154, 0x472d7b, 0x3b528b, 0x2c728e, 0x21918c, 0x28ae80, 0x5ec962, 0xaddc30];
/// Brewer's blue to red.
const DIVERGING: [u32; 7] = [0x2166ac, 0x67a9cf, 0xd1e5f0, 0xf0f0f0, 0xfddbc7, 0xef8a62, 0xb2182b];

/// Under their names in matplotlib.
const MAPS: [(&str, colorous::Gradient); 18] = [
    ("viridis", colorous::VIRIDIS),
    ("plasma", colorous::PLASMA),
    ("inferno", colorous::INFERNO),
    ("magma", colorous::MAGMA),
    ("cividis", colorous::CIVIDIS),
    ("turbo", colorous::TURBO),
    ("cubehelix", colorous::CUBEHELIX),
    ("greys", colorous::GREYS),
    ("blues", colorous::BLUES),
    ("greens", colorous::GREENS),
    ("oranges", colorous::ORANGES),
    ("purples", colorous::PURPLES),
    ("reds", colorous::REDS),
    ("rdbu", colorous::RED_BLUE),
    ("brbg", colorous::BROWN_GREEN),
    ("piyg", colorous::PINK_GREEN),
    ("rdylbu", colorous::RED_YELLOW_BLUE),
    ("spectral", colorous::SPECTRAL),
];

/// Colours at equal distances along a scale.
#[derive(Clone)]
pub struct ColourMap(Vec<Colour>);

impl ColourMap {
    pub fn new(colours: Vec<Colour>) -> Result<Self> {
        ensure!(colours.len() > 1, "a color map needs at least two colors");
        Ok(Self(colours))
    }

    /// In any letter case. `_r` after a name reverses the map.
    pub fn named(name: &str) -> Result<Self> {
        let name = name.to_lowercase();
        let forward = name.strip_suffix("_r").unwrap_or(&name);
        let mut colours = if forward == "gray" || forward == "grey" {
            vec![Colour(0), WHITE]
        } else {
            let gradient = text::look_up("color map", forward, &MAPS)?;
            let colour = |colorous::Color { r, g, b }| Colour(u32::from_be_bytes([0, r, g, b]));
            (0..=64).map(|k| colour(gradient.eval_continuous(f64::from(k) / 64.0))).collect()
        };
        if forward != name {
            colours.reverse();
        }
        Ok(Self(colours))
    }

    pub(super) fn usual(diverging: bool) -> Self {
        let stops: &[u32] = if diverging { &DIVERGING } else { &SEQUENTIAL };
        Self(stops.iter().copied().map(Colour).collect())
    }

    /// The colour at `share` of the way along it.
    pub(super) fn at(&self, share: f64) -> Colour {
        let at = share.clamp(0.0, 1.0) * (self.0.len() - 1) as f64;
        self.0[at.floor() as usize].mixed(self.0[at.ceil() as usize], at.fract())
    }
}

impl Colour {
    /// A name, or `#rrggbb`.
    pub fn named(name: &str) -> Result<Self> {
        let hex = name
            .strip_prefix('#')
            .filter(|digits| digits.len() == 6)
            .and_then(|digits| u32::from_str_radix(digits, 16).ok());
        let found = hex.map_or_else(|| text::look_up("color", name, &NAMED), Ok);
        found.map(Self).map_err(|error| invalid!("{error}; \"#rrggbb\" also works"))
    }

    pub(super) fn nth(index: usize) -> Self {
        Self(NAMED[index % CYCLE].1)
    }

    pub(super) fn channels(self) -> [u8; 3] {
        let [_, red, green, blue] = self.0.to_be_bytes();
        [red, green, blue]
    }

    pub(super) fn mixed(self, other: Self, share: f64) -> Self {
        let channel = |(a, b): (u8, u8)| (f64::from(a) + share * (f64::from(b) - f64::from(a))).round() as u32;
        Self(
            self.channels().into_iter().zip(other.channels()).map(channel).fold(0, |packed, value| packed << 8 | value),
        )
    }
}

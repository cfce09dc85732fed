//! A molecule as balls and sticks, seen along its thinnest axis.

use super::colour::INK;
use super::{Colour, Layer, Mark, Marker, Point};
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Reals};
use crate::linalg::{Matrix, dot, eigen, mul_small};
use crate::structure::Structure;
use crate::structure::elements::protons;
use crate::symmetry::centred;

/// From hydrogen to curium, the covalent radius in ångström after Cordero and others (2008), and the colour that Jmol uses.
#[rustfmt::skip]
const ELEMENTS: [(f64, u32); 96] = [
    (0.31, 0xffffff), (0.28, 0xd9ffff), (1.28, 0xcc80ff), (0.96, 0xc2ff00), (0.84, 0xffb5b5), (0.76, 0x909090),
    (0.71, 0x3050f8), (0.66, 0xff0d0d), (0.57, 0x90e050), (0.58, 0xb3e3f5), (1.66, 0xab5cf2), (1.41, 0x8aff00),
    (1.21, 0xbfa6a6), (1.11, 0xf0c8a0), (1.07, 0xff8000), (1.05, 0xffff30), (1.02, 0x1ff01f), (1.06, 0x80d1e3),
    (2.03, 0x8f40d4), (1.76, 0x3dff00), (1.70, 0xe6e6e6), (1.60, 0xbfc2c7), (1.53, 0xa6a6ab), (1.39, 0x8a99c7),
    (1.39, 0x9c7ac7), (1.32, 0xe06633), (1.26, 0xf090a0), (1.24, 0x50d050), (1.32, 0xc88033), (1.22, 0x7d80b0),
    (1.22, 0xc28f8f), (1.20, 0x668f8f), (1.19, 0xbd80e3), (1.20, 0xffa100), (1.20, 0xa62929), (1.16, 0x5cb8d1),
    (2.20, 0x702eb0), (1.95, 0x00ff00), (1.90, 0x94ffff), (1.75, 0x94e0e0), (1.64, 0x73c2c9), (1.54, 0x54b5b5),
    (1.47, 0x3b9e9e), (1.46, 0x248f8f), (1.42, 0x0a7d8c), (1.39, 0x006985), (1.45, 0xc0c0c0), (1.44, 0xffd98f),
    (1.42, 0xa67573), (1.39, 0x668080), (1.39, 0x9e63b5), (1.38, 0xd47a00), (1.39, 0x940094), (1.40, 0x429eb0),
    (2.44, 0x57178f), (2.15, 0x00c900), (2.07, 0x70d4ff), (2.04, 0xffffc7), (2.03, 0xd9ffc7), (2.01, 0xc7ffc7),
    (1.99, 0xa3ffc7), (1.98, 0x8fffc7), (1.98, 0x61ffc7), (1.96, 0x45ffc7), (1.94, 0x30ffc7), (1.92, 0x1fffc7),
    (1.92, 0x00ff9c), (1.89, 0x00e675), (1.90, 0x00d452), (1.87, 0x00bf38), (1.87, 0x00ab24), (1.75, 0x4dc2ff),
    (1.70, 0x4da6ff), (1.62, 0x2194d6), (1.51, 0x267dab), (1.44, 0x266696), (1.41, 0x175487), (1.36, 0xd0d0e0),
    (1.36, 0xffd123), (1.32, 0xb8b8d0), (1.45, 0xa6544d), (1.46, 0x575961), (1.48, 0x9e4fb5), (1.40, 0xab5c00),
    (1.50, 0x754f45), (1.50, 0x428296), (2.60, 0x420066), (2.21, 0x007d00), (2.15, 0x70abfa), (2.06, 0x00baff),
    (2.00, 0x00a1ff), (1.96, 0x008fff), (1.90, 0x0080ff), (1.87, 0x006bff), (1.80, 0x545cf2), (1.69, 0x785ce3),
];

/// An element's radius, and its colour with a third of white, on which its name can be read.
fn element(symbol: &str) -> (f64, Colour) {
    let (radius, colour) =
        protons(symbol).and_then(|number| ELEMENTS.get(number.checked_sub(1)?)).copied().unwrap_or((1.3, 0xff1493));
    let [_, red, green, blue] = colour.to_be_bytes().map(|own| own + (u8::MAX - own) / 3);
    (radius, Colour(u32::from_be_bytes([0, red, green, blue])))
}

/// The edges of a cell along the vectors in which it repeats, each as its two ends from the centroid.
fn edges(structure: &Structure) -> Vec<[Vec<f64>; 2]> {
    let Some(cell) = &structure.cell else { return Vec::new() };
    let periodic = (0..3).filter(|&k| cell.pbc[k]).fold(0, |bits, k| bits | 1 << k);
    let corner = |bits: usize| {
        let along = |axis: usize| (0..3).filter(|k| bits >> k & 1 == 1).map(|k| cell.vectors[k][axis]).sum::<f64>();
        Vec::from_iter((0..3).map(|axis| along(axis) - structure.centroid()[axis]))
    };
    let pairs = (0..8).flat_map(|start: usize| (0..3).map(move |k| (start, start | 1 << k)));
    pairs
        .filter(|&(start, end)| start != end && end & !periodic == 0)
        .map(|(start, end)| [corner(start), corner(end)])
        .collect()
}

/// `vectors` are labelled arrows from the centroid, on one scale.
pub fn molecule(structure: &Structure, vectors: &[(String, Vec<f64>)]) -> Result<Vec<Layer>> {
    let (species, atoms, edges) = (&structure.species, structure.atoms(), edges(structure));
    ensure!(atoms <= 2000, "it draws at most 2000 atoms, and this molecule has {atoms}");
    let x = centred(&mut Reals, structure.positions.as_flattened(), 3);
    let positions = Matrix::from_rows(atoms, 3, &x);
    let longest = vectors.iter().map(|(_, v)| dot(v, v).sqrt()).fold(f64::MIN_POSITIVE, f64::max);
    let reach = 1.3 * positions.max_abs().max(0.8);
    // The arrows count among the directions that the view should keep.
    let arrows: Vec<f64> = vectors.iter().flat_map(|(_, v)| v.iter().map(|v| v / longest * reach / 2.0)).collect();
    let all = Matrix::stack(&[positions.view(), Matrix::from_rows(vectors.len(), 3, &arrows).view()]);
    let mut axes = eigen(mul_small(all.t(), all.view()).view())?.1;
    if !edges.is_empty() {
        // Along an axis of a crystal the atoms would hide each other, so a cell is seen from a little above and beside.
        axes = Matrix::from_columns(3, 3, vec![0.332, -0.912, 0.242, -0.083, 0.227, 0.970, 0.940, 0.342, 0.0]);
    }
    let depth = Reals.cross(axes.col(2), axes.col(1));
    let seen = |v: &[f64]| -> Point { [dot(v, axes.col(2)), dot(v, axes.col(1))] };
    let atom = |a: usize| &x[3 * a..][..3];
    let disc = |at: Point, size: f64, colour| {
        Layer::plain(Mark::Points { at: vec![at], values: Vec::new(), marker: Marker::Circle, size }, colour)
    };

    let mut layers = vec![disc([reach, 0.8 * reach], 0.0, INK), disc([-reach, -0.8 * reach], 0.0, INK)];
    let line = |ends: [&[f64]; 2], width: f64| {
        let mark = Mark::Line { points: ends.map(seen).into(), band: Vec::new(), dashed: false, markers: false, width };
        Layer::plain(mark, Colour(0x777777))
    };
    layers.extend(edges.iter().map(|[start, end]| line([start, end], 0.8)));
    for (a, b) in (0..atoms).flat_map(|a| (0..a).map(move |b| (a, b))) {
        if Reals.sqdist(atom(a), atom(b)).sqrt() < 1.3 * (element(&species[a]).0 + element(&species[b]).0) {
            layers.push(line([atom(a), atom(b)], 4.0 * (3.0 / reach).min(1.0)));
        }
    }
    let mut order: Vec<usize> = (0..atoms).collect();
    order.sort_by(|&a, &b| dot(atom(a), &depth).total_cmp(&dot(atom(b), &depth)));
    for a in order {
        let ((radius, colour), at) = (element(&species[a]), seen(atom(a)));
        let size = (8.0 + 9.0 * radius) * (3.0 / reach).min(1.0);
        layers.extend([disc(at, size + 0.8, INK), disc(at, size, colour)]);
        // On a smaller disc, a name would cover its neighbours.
        if size > 7.0 {
            layers.push(Layer::plain(Mark::Text(at, format!("{}{a}", species[a])), INK));
        }
    }
    // The first is wider, so that it shows beneath one that agrees with it.
    let arrow = |(k, (label, v)): (usize, &(String, Vec<f64>))| Layer {
        mark: Mark::Arrows {
            at: vec![[0.0; 2]],
            vectors: vec![seen(v)],
            scale: Some(0.9 * reach / longest),
            width: Some(if k == 0 { 3.6 } else { 1.4 }),
        },
        colour: None,
        label: Some(format!("{label}, length {:.4}", dot(v, v).sqrt())),
    };
    Ok(layers.into_iter().chain(vectors.iter().enumerate().map(arrow)).collect())
}

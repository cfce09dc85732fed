//! A molecule as balls and sticks, seen along its thinnest axis.

use super::colour::INK;
use super::{Colour, Layer, Mark, Marker, Point};
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Reals};
use crate::linalg::{Matrix, dot, eigen, mul_small};
use crate::symmetry::centred;

/// The covalent radius in ångström, after Cordero and others (2008), and the customary colour.
fn element(symbol: &str) -> (f64, Colour) {
    let (radius, colour) = match symbol {
        "H" => (0.31, 0xf4f4f4),
        "C" => (0.76, 0xa8a8a8),
        "N" => (0.71, 0x8fa8ff),
        "O" => (0.66, 0xff7d6e),
        "F" => (0.57, 0x9fe08a),
        "P" => (1.07, 0xffb066),
        "S" => (1.05, 0xf5e663),
        "Cl" => (1.02, 0x7fe07f),
        _ => (1.3, 0xe0a8d0),
    };
    (radius, Colour(colour))
}

/// `vectors` are labelled arrows from the centroid, on one scale.
pub fn molecule(x: &[f64], species: &[String], vectors: &[(String, Vec<f64>)]) -> Result<Vec<Layer>> {
    let atoms = species.len();
    ensure!(
        atoms > 0 && x.len() == 3 * atoms,
        "it needs a molecule with its species; dataset(x, y, #{{ species }}) sets them"
    );
    ensure!(atoms <= 2000, "it draws at most 2000 atoms, and this molecule has {atoms}");
    let x = centred(&mut Reals, x, 3);
    let positions = Matrix::from_rows(atoms, 3, &x);
    let longest = vectors.iter().map(|(_, v)| dot(v, v).sqrt()).fold(f64::MIN_POSITIVE, f64::max);
    let reach = 1.3 * positions.max_abs().max(0.8);
    // The arrows count among the directions that the view should keep.
    let arrows: Vec<f64> = vectors.iter().flat_map(|(_, v)| v.iter().map(|v| v / longest * reach / 2.0)).collect();
    let all = Matrix::stack(&[positions.view(), Matrix::from_rows(vectors.len(), 3, &arrows).view()]);
    let axes = eigen(mul_small(all.t(), all.view()).view())?.1;
    let depth = Reals.cross(axes.col(2), axes.col(1));
    let seen = |v: &[f64]| -> Point { [dot(v, axes.col(2)), dot(v, axes.col(1))] };
    let atom = |a: usize| &x[3 * a..][..3];
    let disc = |at: Point, size: f64, colour| {
        Layer::plain(Mark::Points { at: vec![at], values: Vec::new(), marker: Marker::Circle, size }, colour)
    };

    let mut layers = vec![disc([reach, 0.8 * reach], 0.0, INK), disc([-reach, -0.8 * reach], 0.0, INK)];
    for (a, b) in (0..atoms).flat_map(|a| (0..a).map(move |b| (a, b))) {
        if Reals.sqdist(atom(a), atom(b)).sqrt() < 1.3 * (element(&species[a]).0 + element(&species[b]).0) {
            let stick = Mark::Line {
                points: vec![seen(atom(a)), seen(atom(b))],
                band: Vec::new(),
                dashed: false,
                markers: false,
                width: 4.0,
            };
            layers.push(Layer::plain(stick, Colour(0x777777)));
        }
    }
    let mut order: Vec<usize> = (0..atoms).collect();
    order.sort_by(|&a, &b| dot(atom(a), &depth).total_cmp(&dot(atom(b), &depth)));
    for a in order {
        let ((radius, colour), at) = (element(&species[a]), seen(atom(a)));
        let size = (8.0 + 9.0 * radius) * (3.0 / reach).min(1.0);
        layers.extend([
            disc(at, size + 0.8, INK),
            disc(at, size, colour),
            Layer::plain(Mark::Text(at, format!("{}{a}", species[a])), INK),
        ]);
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

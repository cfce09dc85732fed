//! Maps of the globe. A plot in longitudes and latitudes becomes an ordinary one in the plane of its projection.

use std::f64::consts::{FRAC_PI_2, PI};

use super::colour::Colour;
use super::figure::{Axes, Contour, Globe, Layer, Mark, Plot, Point, Projection};
use crate::linalg::Matrix;

/// The cells across a map on which a heatmap is drawn anew.
const CELLS: usize = 360;
const GRATICULE: Colour = Colour(0xb0b0b0);

/// Half the width and half the height of the map.
fn reach(globe: Globe) -> Point {
    if let Projection::Mollweide = globe.projection { [2.0, 1.0] } else { [1.0, 1.0] }
}

/// The place of a point on the map. It is NaN on the far side.
fn place(globe: Globe, [longitude, latitude]: Point) -> Point {
    let east = ((longitude - globe.centre[0] + 180.0).rem_euclid(360.0) - 180.0).to_radians();
    let (sin, cos) = latitude.to_radians().sin_cos();
    if let Projection::Mollweide = globe.projection {
        // Bisection solves 2 θ + sin 2 θ = π sin φ, also at the poles.
        let step = |angle: f64, k: i32| {
            angle + (PI * sin - 2.0 * angle - (2.0 * angle).sin()).signum() * FRAC_PI_2 * 0.5f64.powi(k)
        };
        let angle = (1..45).fold(0.0, step);
        return [2.0 * east / PI * angle.cos(), angle.sin()];
    }
    let (tilt_sin, tilt_cos) = globe.centre[1].to_radians().sin_cos();
    if tilt_sin * sin + tilt_cos * cos * east.cos() < 0.0 {
        return [f64::NAN; 2];
    }
    [cos * east.sin(), tilt_cos * sin - tilt_sin * cos * east.cos()]
}

/// The inverse of [`place`]. It is NaN beside the map.
fn unplace(globe: Globe, [x, y]: Point) -> Point {
    let depth = (1.0 - (x / reach(globe)[0]).powi(2) - y * y).sqrt();
    let (east, sin) = if let Projection::Mollweide = globe.projection {
        (PI * x / (2.0 * y.asin().cos()), (2.0 * y.asin() + (2.0 * y.asin()).sin()) / PI)
    } else {
        let (tilt_sin, tilt_cos) = globe.centre[1].to_radians().sin_cos();
        (x.atan2(depth * tilt_cos - y * tilt_sin), depth * tilt_sin + y * tilt_cos)
    };
    if depth.is_nan() { [f64::NAN; 2] } else { [globe.centre[0] + east.to_degrees(), sin.asin().to_degrees()] }
}

/// A vector that points east and north, with its length and its direction on the map.
fn on_map(globe: Globe, at: Point, [east, north]: Point) -> Point {
    let at = [at[0], at[1].clamp(-89.0, 89.0)];
    let (length, from) = (east.hypot(north), place(globe, at));
    let step = |sign: f64| {
        let to = place(
            globe,
            [at[0] + sign * 1e-3 * east / length / at[1].to_radians().cos(), at[1] + sign * 1e-3 * north / length],
        );
        [0, 1].map(|k| sign * (to[k] - from[k]))
    };
    // A step may cross the edge of the map.
    let step = [1.0, -1.0].map(step).into_iter().find(|step| step[0].hypot(step[1]) < 0.01).unwrap_or([0.0; 2]);
    step.map(|part| length * part / step[0].hypot(step[1]).max(f64::MIN_POSITIVE))
}

/// The pieces of a path between the places where it leaves the map.
fn pieces(globe: Globe, path: &[Point]) -> Vec<Vec<Point>> {
    let placed: Vec<(Point, f64)> = path
        .iter()
        .map(|&point| (place(globe, point), (point[0] - globe.centre[0] + 180.0).rem_euclid(360.0)))
        .collect();
    let is_cut = matches!(&globe.projection, Projection::Mollweide);
    let is_joined =
        |a: &(Point, f64), b: &(Point, f64)| (a.0[0] + b.0[0]).is_finite() && (!is_cut || (a.1 - b.1).abs() < 180.0);
    placed
        .chunk_by(is_joined)
        .filter(|piece| piece.len() > 1)
        .map(|piece| piece.iter().map(|own| own.0).collect())
        .collect()
}

fn cells(globe: Globe, edges: &[Vec<f64>; 2], values: &Matrix) -> Mark {
    let counts = reach(globe).map(|half| (CELLS as f64 * half / reach(globe)[0]) as usize);
    let along = |k: usize, index: f64| reach(globe)[k] * (2.0 * index / counts[k] as f64 - 1.0);
    let value = |i: usize, j: usize| {
        let [longitude, latitude] = unplace(globe, [along(0, j as f64 + 0.5), along(1, i as f64 + 0.5)]);
        let point = [edges[0][0] + (longitude - edges[0][0]).rem_euclid(360.0), latitude];
        let cell = |k: usize| edges[k].windows(2).position(|ends| (ends[0] - point[k]) * (ends[1] - point[k]) <= 0.0);
        cell(1).zip(cell(0)).map_or(f64::NAN, |cell| values[cell])
    };
    let new_edges = [0, 1].map(|k| (0..=counts[k]).map(|index| along(k, index as f64)).collect());
    Mark::Cells { edges: new_edges, values: Matrix::from_fn(counts[1], counts[0], value) }
}

fn projected_mark(globe: Globe, mark: &Mark) -> Mark {
    let all = |points: &[Point]| points.iter().map(|&point| place(globe, point)).collect();
    match mark.clone() {
        Mark::Points { at, values, marker, size } => Mark::Points { at: all(&at), values, marker, size },
        Mark::Arrows { at, vectors, scale, width } => {
            let shown =
                Vec::from_iter(at.into_iter().zip(vectors).filter(|&(point, _)| place(globe, point)[0].is_finite()));
            let (at, vectors) =
                shown.into_iter().map(|(point, vector)| (place(globe, point), on_map(globe, point, vector))).unzip();
            Mark::Arrows { at, vectors, scale: scale.map(f64::to_radians), width }
        }
        Mark::Cells { edges, values } => cells(globe, &edges, &values),
        Mark::Contours { lines, .. } => {
            let line = |Contour { level, paths }: Contour| Contour {
                level,
                paths: paths.iter().flat_map(|path| pieces(globe, path)).collect(),
            };
            Mark::Contours {
                corners: [reach(globe).map(|reach| -reach), reach(globe)],
                lines: lines.into_iter().map(line).collect(),
            }
        }
        Mark::Line { points, dashed, markers, width, .. } => {
            Mark::Line { points: pieces(globe, &points).join(&[f64::NAN; 2]), band: Vec::new(), dashed, markers, width }
        }
        Mark::Text(at, text) => Mark::Text(place(globe, at), text),
        boxes @ Mark::Boxes(_) => boxes,
    }
}

/// The outline of the map, and a meridian and a parallel for every 30 degrees.
fn graticule(globe: Globe) -> Layer {
    let steps = |from: f64, to: f64| (0..=180).map(move |k| from + (to - from) * f64::from(k) / 180.0);
    let meridians = (0..12).map(|k| steps(-90.0, 90.0).map(|latitude| [30.0 * f64::from(k), latitude]).collect());
    let around = |latitude: f64| steps(-179.999, 179.999).map(|east| [globe.centre[0] + east, latitude]).collect();
    let lines: Vec<Vec<Point>> = meridians.chain([-60.0, -30.0, 0.0, 30.0, 60.0].map(around)).collect();
    let mut all: Vec<Vec<Point>> = lines.iter().flat_map(|line| pieces(globe, line)).collect();
    all.push(steps(-PI, PI).map(|angle| [reach(globe)[0] * angle.cos(), angle.sin()]).collect());
    let points = all.join(&[f64::NAN; 2]);
    Layer::plain(Mark::Line { points, band: Vec::new(), dashed: false, markers: false, width: 0.5 }, GRATICULE)
}

pub(super) fn project(globe: Globe, plot: &Plot) -> Plot {
    let mut layers: Vec<Layer> =
        plot.layers.iter().map(|layer| Layer { mark: projected_mark(globe, &layer.mark), ..layer.clone() }).collect();
    layers.insert(layers.iter().take_while(|layer| matches!(layer.mark, Mark::Cells { .. })).count(), graticule(globe));
    let [x, y] = reach(globe).map(|reach| Some((-1.02 * reach, 1.02 * reach)));
    let own = plot.axes.clone();
    Plot {
        layers,
        axes: Axes {
            ranges: [x, y, own.ranges[2]],
            log: [false, false, own.log[2]],
            equal: true,
            hidden: true,
            globe: None,
            ..own
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn maps_have_their_textbook_places_and_inverses() {
        let is_near = |a: Point, b: Point| (a[0] - b[0]).hypot(a[1] - b[1]) < 1e-6;
        let mollweide = Globe { projection: Projection::Mollweide, centre: [30.0, 0.0] };
        let orthographic = Globe { projection: Projection::Orthographic, centre: [30.0, 90.0] };
        // At this latitude, Mollweide's auxiliary angle is 45°.
        let latitude = (0.5 + 1.0 / PI).asin().to_degrees();
        assert!(is_near(place(mollweide, [120.0, latitude]), [0.5f64.sqrt(); 2]));
        assert!(is_near(place(orthographic, [120.0, 60.0]), [0.5, 0.0]));
        assert!(place(orthographic, [0.0, -1.0])[0].is_nan());
        for globe in [mollweide, orthographic] {
            assert!(is_near(unplace(globe, place(globe, [75.0, 20.0])), [75.0, 20.0]));
        }
    }
}

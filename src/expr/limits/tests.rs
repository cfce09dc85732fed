//! Random products of radial profiles and smooth factors, with guards, and their derivatives near distance zero.

use super::Smoothing;
use crate::expr::Binary::{Add, Less, Max, Pow};
use crate::expr::{Algebra, Function, Graph, Id, Leaf, Side, Unary};
use crate::runtime::random::Random;

const PARAMS: [f64; 2] = [0.8, 1.7];

/// For each profile: a and b of its series 1 − a r² + b r⁴, and the derivatives that its fields have.
const PROFILES: [(f64, f64, usize); 8] = [
    (1.0 / 2.0, 0.0, 1),
    (1.0 / 6.0, 1.0 / 24.0, 2),
    (10.0, 0.0, 1),
    (28.0 / 3.0, 70.0, 2),
    (1.0, 1.0 / 2.0, 2),
    (1.0 / 2.0, 5.0 / 24.0, 2),
    (1.0 / 6.0, 1.0 / 120.0, 2),
    (1.0 / 10.0, 1.0 / 280.0, 2),
];

fn polynomial(g: &mut Graph, r: Id, coefficients: &[f64]) -> Id {
    let terms: Vec<Id> = (0..coefficients.len()).map(|k| g.with(Pow, r, k as f64)).collect();
    let terms: Vec<Id> = terms.into_iter().zip(coefficients).map(|(term, &c)| g.scale(term, c)).collect();
    g.sum(&terms)
}

/// Two factors of a profile: Matérn 3/2 and 5/2, two of Wendland's, a Gaussian, sech, and two Bessel functions.
fn profile(g: &mut Graph, which: usize, r: Id) -> [Id; 2] {
    let (one, minus_r, rest) = (g.constant(1.0), g.scale(r, -1.0), polynomial(g, r, &[1.0, -1.0]));
    let (decay, support) = (g.unary(Unary::Exp, minus_r), g.with(Max, rest, 0.0));
    let [sin, cos, cosh] = [Unary::Sin, Unary::Cos, Unary::Cosh].map(|op| g.unary(op, r));
    match which {
        0 => [polynomial(g, r, &[1.0, 1.0]), decay],
        1 => [polynomial(g, r, &[1.0, 1.0, 1.0 / 3.0]), decay],
        2 => [polynomial(g, r, &[1.0, 4.0]), g.with(Pow, support, 4.0)],
        3 => [polynomial(g, r, &[1.0, 6.0, 35.0 / 3.0]), g.with(Pow, support, 6.0)],
        4 => {
            let exponent = g.mul(r, minus_r);
            [g.unary(Unary::Exp, exponent), one]
        }
        5 => [g.div(one, cosh), one],
        6 => {
            let (quotient, is_tiny) = (g.div(sin, r), g.with(Less, r, 1e-9));
            [g.select(is_tiny, one, quotient), one]
        }
        _ => {
            let [square, cube] = [2.0, 3.0].map(|power| g.with(Pow, r, power));
            let (first, second) = (g.div(sin, cube), g.div(cos, square));
            [g.sub(first, second), g.constant(3.0)]
        }
    }
}

/// A squared distance with one lengthscale, one for each axis, or one that depends on the points.
fn squared_distance(g: &mut Graph, random: &mut Random, x: &[Id], y: &[Id]) -> Id {
    let lengths: Vec<Id> = (0..x.len()).map(|k| g.leaf(Leaf::Param(k % 2))).collect();
    let plain = g.sqdist(x, y);
    match random.below(3) {
        0 => g.mul(plain, lengths[0]),
        1 => {
            let [x, y] = [x, y].map(|point| g.zip(crate::expr::Binary::Div, point, &lengths));
            g.sqdist(&x, &y)
        }
        _ => {
            let [left, right] = [x[0], y[0]].map(|first| g.unary(Unary::Cosh, first));
            let length = g.add(left, right);
            g.div(plain, length)
        }
    }
}

/// The root of `s`, in one of the ways in which people keep it from zero.
fn root(g: &mut Graph, random: &mut Random, s: Id) -> Id {
    let (zero, plain) = (g.constant(0.0), g.unary(Unary::Sqrt, s));
    let guarded = match random.below(6) {
        0 => g.with(Max, s, 1e-36),
        1 => g.with(Add, s, 1e-14),
        2 => return g.with(Max, plain, 1e-12),
        3 => return g.select(s, plain, zero),
        _ => s,
    };
    g.unary(Unary::Sqrt, guarded)
}

/// A random kernel, the same with polynomials for its profiles, and the derivatives that its fields have.
fn kernel(g: &mut Graph, random: &mut Random, x: &[Id], y: &[Id]) -> (Id, Id, usize) {
    let inner = g.dot(x, y);
    let smooth = [g.with(Add, inner, 4.0), g.unary(Unary::Exp, inner), g.constant(2.0)][random.below(3)];
    let (mut factors, mut reference, mut order) = (vec![smooth], smooth, 2);
    for _ in 0..1 + random.below(2) {
        let (which, s) = (random.below(PROFILES.len()), squared_distance(g, random, x, y));
        // The last profile is 0 / 0 on purpose, which a guard would turn into rounding error.
        let r = if which == 7 { g.unary(Unary::Sqrt, s) } else { root(g, random, s) };
        factors.extend(profile(g, which, r));
        let (a, b, own_order) = PROFILES[which];
        let series = polynomial(g, s, &[1.0, -a, b]);
        reference = g.mul(reference, series);
        order = order.min(own_order);
    }
    let mut product = g.constant(1.0);
    while !factors.is_empty() {
        product = g.mul(product, factors.swap_remove(random.below(factors.len())));
    }
    (product, reference, order)
}

/// `root` and its derivatives by each of `by` in turn.
fn chain(g: &mut Graph, root: Id, by: &[Id]) -> Function {
    let mut roots = vec![root];
    for (k, &variable) in by.iter().enumerate() {
        let next = g.derivative(&roots[k..], variable);
        roots.extend(next);
    }
    g.extract(&roots)
}

#[test]
fn random_radial_formulas_have_their_limits_and_their_derivatives() {
    for seed in 0..200 {
        let (mut graph, mut random) = (Graph::default(), Random::new(seed));
        let (g, dim) = (&mut graph, 1 + random.below(3));
        let (x, y) = (g.point(Side::Left, dim), g.point(Side::Right, dim));
        let (written, reference, order) = kernel(g, &mut random, &x, &y);
        // A finished kernel has been smoothed for its values before it is smoothed for derivatives.
        let written = if seed % 2 == 0 { written } else { g.smooth(&[written], Smoothing::Limits, &PARAMS)[0] };
        let smooth = g.smooth(&[written], Smoothing::Derivatives, &PARAMS)[0];
        let by: Vec<Id> = (0..2 * order).map(|k| [&x, &y][k % 2][random.below(dim)]).collect();
        // The later derivatives are taken of a kernel that is itself a derivative, and is smoothed once more.
        let first = g.derivative(&[smooth], by[0]);
        let second = g.derivative(&first, by[1]);
        let again = g.smooth(&second, Smoothing::Derivatives, &PARAMS)[0];
        let again = chain(g, again, &by[2..]);
        let [written, smooth, reference] = [written, smooth, reference].map(|root| chain(g, root, &by));

        let point: Vec<f64> = (0..dim).map(|_| 2.0 * random.uniform() - 1.0).collect();
        let direction: Vec<f64> = (0..dim).map(|_| random.sign() * (0.3 + 0.3 * random.uniform())).collect();
        // The left point lies at `offset` from the right one, and the coordinate `moved` takes a further `step`.
        let at = |function: &Function, offset: f64, moved: Id, step: f64| {
            function.evaluate(|leaf| match leaf {
                Leaf::Input(Side::Left, k) => point[k] + offset * direction[k] + if x[k] == moved { step } else { 0.0 },
                Leaf::Input(Side::Right, k) => point[k] + if y[k] == moved { step } else { 0.0 },
                Leaf::Param(k) => PARAMS[k],
                _ => f64::NAN,
            })
        };
        let compare = |offset: f64, expected: &[f64], tolerance: f64| {
            let [once, twice] = [&smooth, &again].map(|function| at(function, offset, by[0], 0.0));
            for (k, got) in (0..).zip(once).chain((2..).zip(twice)) {
                let expected: f64 = expected[k];
                assert!(
                    (got - expected).abs() <= tolerance * (1.0 + expected.abs()),
                    "seed {seed}, derivative {k} at the distance {offset}: {got} for {expected}"
                );
            }
        };
        // Near zero the polynomials hold.
        for offset in [0.0, 3e-16, 1e-13, 1e-10, 1e-7] {
            compare(offset, &at(&reference, offset, by[0], 0.0), 1e-10 + 1e4 * offset);
        }
        // Further out, the value is the written one, and each derivative is a difference of the one before.
        for offset in [0.005, 0.03, 0.1, 0.4] {
            let mut expected = vec![at(&written, offset, by[0], 0.0)[0]];
            for (k, &moved) in by.iter().enumerate() {
                let [ahead, behind] = [1e-5, -1e-5].map(|step| at(&smooth, offset, moved, step)[k]);
                expected.push((ahead - behind) / 2e-5);
            }
            compare(offset, &expected, 1e-4);
        }
    }
}

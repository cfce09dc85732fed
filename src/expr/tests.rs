//! Random formulas: simplifying keeps their values, and their gradients match finite differences.

use super::*;
use crate::runtime::random::Random;

/// The same seed gives the same formula in every algebra. Each operation stays within its domain.
fn formula<A: Algebra>(on: &mut A, leaves: &[A::Value], seed: u64) -> A::Value {
    use Binary::{Add, Atan2, Div, Max, Min, Mul, Pow, Sub};
    use Unary::{Abs, Acos, Asin, Atan, Cos, Cosh, Erf, Exp, Ln, Sin, Sinh, Sqrt, Tan, Tanh};
    let (mut random, mut pool) = (Random::new(seed), leaves.to_vec());
    pool.extend([0.0, 1.0, -1.0, 2.0, 0.5].map(|value| on.constant(value)));
    pool.extend([on.sqdist(&leaves[..2], &leaves[2..4]), on.dot(&leaves[..2], &leaves[2..4])]);
    for _ in 0..12 {
        let [a, b] = [(); 2].map(|()| pool[random.below(pool.len())]);
        let (bounded, square) = (on.unary(Sin, a), on.mul(a, a));
        let (small, positive) = (on.scale(bounded, 0.9), on.with(Add, square, 0.5));
        pool.push(match random.below(7) {
            0 | 1 => on.binary([Add, Sub, Mul, Min, Max][random.below(5)], a, b),
            2 => on.binary([Div, Atan2][random.below(2)], b, positive),
            3 => on.binary(Pow, positive, small),
            4 => on.with(Pow, positive, [2.0, 3.0, -1.0, 0.5, -1.5][random.below(5)]),
            5 => on.unary([Sqrt, Ln, Abs][random.below(3)], positive),
            _ => on.unary([Exp, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh, Erf][random.below(10)], small),
        });
    }
    on.sum(&pool[pool.len() - 4..])
}

#[test]
fn simplified_formulas_keep_their_values_and_have_their_gradients() {
    let names = [
        Leaf::Input(Side::Left, 0),
        Leaf::Input(Side::Left, 1),
        Leaf::Input(Side::Right, 0),
        Leaf::Input(Side::Right, 1),
        Leaf::Param(0),
    ];
    for seed in 0..2000 {
        let (mut graph, mut random) = (Graph::default(), Random::new(!seed));
        let (leaves, point) = (names.map(|name| graph.leaf(name)), names.map(|_| 2.0 * random.uniform() - 1.0));
        let root = formula(&mut graph, &leaves, seed);
        let roots = [graph.gradient(root, &leaves), vec![root]].concat();
        let got = graph.extract(&roots).evaluate(|leaf| point[names.iter().position(|name| *name == leaf).unwrap()]);
        let value = formula(&mut Reals, &point, seed);
        assert!((got[5] - value).abs() <= 1e-11 * (1.0 + value.abs()), "seed {seed}: {} for {value}", got[5]);
        // Finite differences of a large value have too few digits.
        if value.abs() >= 1e3 {
            continue;
        }
        for (k, derivative) in got[..5].iter().enumerate() {
            let moved = |by: f64| {
                formula(&mut Reals, &std::array::from_fn::<_, 5, _>(|j| point[j] + if j == k { by } else { 0.0 }), seed)
            };
            let slope = (moved(1e-6) - moved(-1e-6)) / 2e-6;
            assert!(
                (derivative - slope).abs() <= 1e-5 * (1.0 + slope.abs()),
                "seed {seed}, leaf {k}: {} for {slope}",
                derivative
            );
        }
    }
}

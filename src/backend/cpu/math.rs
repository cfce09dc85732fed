//! The elementary functions that kernels spend their time in, on whole vectors.
//!
//! Each reduces its argument to a short interval and evaluates a polynomial there, to about one
//! unit in the last place.

use std::f64::consts::{FRAC_1_PI, LOG2_E, SQRT_2};

use pulp::Simd;

/// ln 2 and π in parts, whose leading ones have 32 bits so that their whole multiples are exact.
const LN_2_PARTS: [f64; 2] = [2_977_044_471.0 / 4_294_967_296.0, 1.908_214_929_270_587_7e-10];
const PI_PARTS: [f64; 3] = [3_373_259_426.0 / 1_073_741_824.0, 1.215_420_101_260_793_2e-10, 4.044_532_497_591_901e-21];
/// Adding this rounds to a whole number.
const ROUND: f64 = 6_755_399_441_055_744.0;
/// Added to a whole number k, this leaves the biased exponent of 2ᵏ in bits 32 to 42.
const EXPONENT_BIAS: f64 = 1_048_576.0 + 1023.0;
/// The reduction in [`sin`] is exact up to here.
pub const LARGEST_ANGLE: f64 = 1e6;

/// The number of vectors that [`exp`] takes at a time.
pub const TOGETHER: usize = 4;

/// (eʳ − 1 − r) / r² on |r| ≤ ln(2) / 2, interpolated at Chebyshev nodes. The highest power comes first.
const EXP: [f64; 10] = [
    2.510_038_549_551_032e-8,
    2.762_008_844_540_974_6e-7,
    2.755_726_845_999_706_4e-6,
    2.480_152_129_595_437_6e-5,
    1.984_126_986_305_361_8e-4,
    1.388_888_891_721_371_7e-3,
    8.333_333_333_330_062e-3,
    4.166_666_666_662_413e-2,
    0.166_666_666_666_666_69,
    0.500_000_000_000_000_1,
];

/// (atanh s − s) / s³ in powers of s².
const ATANH: [f64; 10] = {
    let (mut series, mut k) = ([0.0; 10], 0);
    while k < 10 {
        series[9 - k] = 1.0 / (2 * k + 3) as f64;
        k += 1;
    }
    series
};

/// (sin r − r) / r³ in powers of r².
const SIN: [f64; 10] = {
    let (mut series, mut k, mut term) = ([0.0; 10], 0, 1.0);
    while k < 10 {
        term /= -(((2 * k + 2) * (2 * k + 3)) as f64);
        series[9 - k] = term;
        k += 1;
    }
    series
};

#[inline(always)]
fn horner<S: Simd>(s: S, coefficients: &[f64; 10], x: S::f64s) -> S::f64s {
    let mut sum = s.splat_f64s(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = s.mul_add_e_f64s(sum, x, s.splat_f64s(coefficient));
    }
    sum
}

/// The whole number nearest to x · factor.
#[inline(always)]
fn round<S: Simd>(s: S, x: S::f64s, factor: f64) -> S::f64s {
    let round = s.splat_f64s(ROUND);
    s.sub_f64s(s.mul_add_e_f64s(x, s.splat_f64s(factor), round), round)
}

/// x − k · Σ parts
#[inline(always)]
fn reduce<S: Simd, const N: usize>(s: S, mut x: S::f64s, k: S::f64s, parts: [f64; N]) -> S::f64s {
    for part in parts {
        x = s.mul_add_e_f64s(k, s.splat_f64s(-part), x);
    }
    x
}

/// The exponential, which is zero below −708.7 and infinite above 709.4.
///
/// Each operation waits for the one before it, so several vectors go through each step together, and the polynomial's odd
/// and even powers are summed apart.
#[inline(always)]
pub fn exp<S: Simd>(s: S, mut r: [S::f64s; TOGETHER]) -> [S::f64s; TOGETHER] {
    let (low, high, mut k) = (s.splat_f64s(-709.0), s.splat_f64s(710.0), r);
    for (r, k) in r.iter_mut().zip(&mut k) {
        // Comparisons rather than min and max, which would drop a NaN on some processors.
        let x = s.select_f64s(s.less_than_f64s(*r, low), low, *r);
        let x = s.select_f64s(s.less_than_f64s(high, x), high, x);
        *k = round(s, x, LOG2_E);
        *r = reduce(s, x, *k, LN_2_PARTS);
    }
    for (r, k) in r.iter_mut().zip(k) {
        let square = s.mul_f64s(*r, *r);
        let (mut odd, mut even) = (s.splat_f64s(EXP[0]), s.splat_f64s(EXP[1]));
        for pair in EXP[2..].chunks_exact(2) {
            odd = s.mul_add_e_f64s(odd, square, s.splat_f64s(pair[0]));
            even = s.mul_add_e_f64s(even, square, s.splat_f64s(pair[1]));
        }
        let less_one = s.mul_add_e_f64s(s.mul_add_e_f64s(odd, *r, even), square, *r);
        let biased = bytemuck::cast(s.add_f64s(k, s.splat_f64s(EXPONENT_BIAS)));
        *r = s.mul_f64s(s.add_f64s(less_one, s.splat_f64s(1.0)), bytemuck::cast(shift::<S, true>(s, biased)));
    }
    r
}

/// Shifts each half of a double by the 20 bits that the mantissa has in the upper half.
#[inline(always)]
fn shift<S: Simd, const LEFT: bool>(s: S, bits: S::u64s) -> S::u64s {
    if size_of::<S::u32s>() < size_of::<S::u64s>() {
        let bits: u64 = bytemuck::cast(bits);
        return bytemuck::cast(if LEFT { bits << 20 } else { bits >> 20 });
    }
    let (halves, by) = (bytemuck::cast(bits), s.splat_u32s(20));
    bytemuck::cast(if LEFT { s.wrapping_dyn_shl_u32s(halves, by) } else { s.wrapping_dyn_shr_u32s(halves, by) })
}

/// The natural logarithm, which is right only for positive normal numbers.
#[inline(always)]
pub fn ln<S: Simd>(s: S, x: S::f64s) -> S::f64s {
    logarithm(s, x, None)
}

/// ln(1 + x), for finite x from −1/2 on.
#[inline(always)]
pub fn ln_1p<S: Simd>(s: S, x: S::f64s) -> S::f64s {
    logarithm(s, s.add_f64s(s.splat_f64s(1.0), x), Some(x))
}

/// ln x = k ln 2 + 2 atanh((m − 1) / (m + 1)) for x = 2ᵏ m. Near 1, `less_one` gives the digits of x − 1 that x has lost.
#[inline(always)]
fn logarithm<S: Simd>(s: S, x: S::f64s, less_one: Option<S::f64s>) -> S::f64s {
    const MANTISSA: u64 = (1 << 52) - 1;
    let (bits, one) = (s.transmute_u64s_f64s(x), s.splat_f64s(1.0));
    let exponent = shift::<S, false>(s, s.and_u64s(bits, s.splat_u64s(!MANTISSA)));
    let exponent = s.or_u64s(exponent, s.splat_u64s(1_048_576f64.to_bits()));
    let k = s.sub_f64s(s.transmute_f64s_u64s(exponent), s.splat_f64s(EXPONENT_BIAS));
    let mantissa = s.or_u64s(s.and_u64s(bits, s.splat_u64s(MANTISSA)), s.splat_u64s(1f64.to_bits()));
    let m = s.transmute_f64s_u64s(mantissa);
    let large = s.less_than_f64s(s.splat_f64s(SQRT_2), m);
    let m = s.select_f64s(large, s.mul_f64s(m, s.splat_f64s(0.5)), m);
    let k = s.select_f64s(large, s.add_f64s(k, one), k);
    let mut gap = s.sub_f64s(m, one);
    if let Some(less_one) = less_one {
        gap = s.select_f64s(s.equal_f64s(k, s.splat_f64s(0.0)), less_one, gap);
    }
    let t = s.div_f64s(gap, s.add_f64s(m, one));
    let half = odd_series(s, &ATANH, t);
    reduce(s, s.add_f64s(half, half), s.neg_f64s(k), [LN_2_PARTS[1], LN_2_PARTS[0]])
}

/// x + x³ p(x²)
#[inline(always)]
fn odd_series<S: Simd>(s: S, coefficients: &[f64; 10], x: S::f64s) -> S::f64s {
    let square = s.mul_f64s(x, x);
    s.mul_add_e_f64s(s.mul_f64s(x, square), horner(s, coefficients, square), x)
}

/// sin(x + π `turn`), for |x| up to [`LARGEST_ANGLE`]. A `turn` of one half gives the cosine.
#[inline(always)]
pub fn sin<S: Simd>(s: S, x: S::f64s, turn: f64) -> S::f64s {
    let turn = s.splat_f64s(turn);
    let k = round(s, s.mul_add_e_f64s(x, s.splat_f64s(FRAC_1_PI), turn), 1.0);
    let value = odd_series(s, &SIN, reduce(s, x, s.sub_f64s(k, turn), PI_PARTS));
    let even = s.equal_f64s(s.mul_f64s(k, s.splat_f64s(0.5)), round(s, k, 0.5));
    s.select_f64s(even, value, s.neg_f64s(value))
}

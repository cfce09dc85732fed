//! The choice of instruction set, and the row of lanes that every loop works on.
//!
//! Every function that takes a `Simd` must be `#[inline(always)]`: one that is not is compiled
//! without the instruction set, and runs some fifty times slower.

use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

/// The number of left points in a tile.
pub const LANES: usize = 64;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Row(pub [f64; LANES]);

impl Row {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn vectors<S: Simd>(&self) -> &[S::f64s] {
        S::as_simd_f64s(&self.0).0
    }

    #[inline(always)]
    pub fn vectors_mut<S: Simd>(&mut self) -> &mut [S::f64s] {
        S::as_mut_simd_f64s(&mut self.0).0
    }
}

/// The number of vectors in a row.
#[inline(always)]
pub const fn vectors<S: Simd>() -> usize {
    size_of::<Row>() / size_of::<S::f64s>()
}

/// The best instruction set of this processor, unless `EGP_SIMD` asks for `avx2` or `portable`.
static LEVEL: LazyLock<Arch> = LazyLock::new(|| match std::env::var("EGP_SIMD").as_deref() {
    Ok("portable") => Arch::Scalar,
    #[cfg(target_arch = "x86_64")]
    Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
    _ => Arch::new(),
});

pub fn dispatch<Op: WithSimd>(op: Op) -> Op::Output {
    LEVEL.dispatch(op)
}

/// Runs plain loops with that instruction set. `work` and all that it calls must be `#[inline(always)]`.
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    LEVEL.dispatch(work)
}

pub fn level() -> &'static str {
    match *LEVEL {
        Arch::Scalar => "portable",
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "AVX-512",
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "AVX2",
        _ => "NEON",
    }
}

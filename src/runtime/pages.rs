//! Large arrays on huge pages. The first touch of each ordinary page costs as much as thousands of operations, which adds a
//! third to a likelihood and its gradient on 2,000 points. NumPy asks for huge pages for the same reason.

use rayon::prelude::*;

/// An array of fewer reals would not fill two huge pages.
const FEWEST: usize = 1 << 19;
/// Up to this many reals the allocator may clear an array itself, and would touch its pages before they are asked for.
const CLEARED: usize = 1 << 22;
/// The reals of an ordinary page.
const PAGE: usize = 512;

/// An empty vector with room for reals that will all be written.
pub fn with_capacity(count: usize) -> Vec<f64> {
    let mut values = Vec::with_capacity(count);
    if count >= FEWEST {
        ask_for_huge_pages(&mut values);
    }
    values
}

/// Copies of a value. All threads write a large array, since the system clears each page on the thread that touches it first.
pub fn filled<T: Copy + Send>(value: T, count: usize) -> Vec<T> {
    if count * size_of::<T>() < FEWEST * size_of::<f64>() {
        return vec![value; count];
    }
    let mut values = Vec::with_capacity(count);
    ask_for_huge_pages(&mut values);
    values.par_extend(rayon::iter::repeat_n(value, count));
    values
}

/// Zeros. If only half of them may be used, a very large array keeps small pages, so that the other half takes no memory.
pub fn zeros(count: usize, may_be_half_used: bool) -> Vec<f64> {
    if (FEWEST..=CLEARED).contains(&count) {
        let mut values = filled([0.0; PAGE], count.div_ceil(PAGE)).into_flattened();
        values.truncate(count);
        return values;
    }
    let mut values = vec![0.0; count];
    if count > CLEARED && !may_be_half_used {
        ask_for_huge_pages(&mut values);
    }
    values
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "no crate offers this advice for memory that the allocator owns")]
fn ask_for_huge_pages<T>(values: &mut Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let (start, bytes) = (values.as_mut_ptr().cast::<u8>(), size_of::<T>() * values.capacity());
    let skipped = start.align_offset(HUGE_PAGE).min(bytes);
    let whole_pages = (bytes - skipped) / HUGE_PAGE * HUGE_PAGE;
    // SAFETY: The range lies within the vector, and this advice changes no contents. If it is refused, the pages stay small.
    unsafe { libc::madvise(start.wrapping_add(skipped).cast(), whole_pages, libc::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages<T>(_: &mut Vec<T>) {}

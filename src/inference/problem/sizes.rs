//! The sizes that checks, samples and passes over the data share. None depends on the machine.

/// So many points or random vectors give a rough average.
pub const HANDFUL: usize = 16;
/// So many rows show the scales of the data, and their dense factor costs next to nothing.
pub const SAMPLE: usize = 256;
/// A pass over the data holds the features of so many rows at a time.
pub const BLOCK_ROWS: usize = 2048;
/// The dense factor of so many rows is still cheap enough for a side task, such as a check.
pub const DENSE_ROWS: usize = 4000;

/// Validation holds out one point in so many.
pub const FOLDS: usize = 10;
/// Leaving out so many points gives a good sample of the errors.
pub const ENOUGH_POINTS: usize = 500;

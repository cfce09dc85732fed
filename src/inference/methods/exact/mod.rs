//! Exact inference by a factor: `dense` of the whole covariance, and `low_rank` of its numerical rank.

pub mod dense;
pub mod low_rank;

pub use dense::Dense;
pub use dense::Exact;
pub use dense::record_weights;
pub use dense::restore_weights;
pub use low_rank::promising_rank;

//! Where a large matrix lives: in the host's memory, or in that of a device such as a GPU.
//!
//! A method chooses a [`Place`] for its large matrices, and keeps them in [`Buffer`]s. An operation runs on the device if one of
//! its operands is there, so the method is written once, and only its small results cross the bus.
//!
//! ```text
//! row_map       sparse matrices that pick, scale and sum rows
//! device        what a device can do, and matrices in its memory
//! offload       operations whose operands are all on the host, which a device may still take in parts
//! place         the choice, and what happens to matrices on a device that has failed
//! slice         some rows and columns of a matrix, wherever it is
//! buffer        a matrix, wherever it is
//! ```

mod buffer;
pub mod device;
pub mod offload;
mod place;
mod row_map;
mod slice;

pub use buffer::{Buffer, Stored};
pub use place::{Place, Placed, Remade};
pub use row_map::{Mapping, Part, RowMap};
pub(super) use slice::where_they_are;
pub use slice::{Slice, SliceMut, add_entrywise, add_mapped, column_dots, multiply_entries};

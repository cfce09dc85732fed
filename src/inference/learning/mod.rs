//! The plan of a fit, and the search for its parameters. Each file uses only those above it.
//!
//! | File | Its job |
//! |---|---|
//! | `space` | The coordinates in which an optimiser moves the parameters |
//! | `task`, `options` | What is to be learned, and what the user has asked for |
//! | `sites`, `choice` | The method with its inducing points |
//! | `plan` | All choices of how much work to do |
//! | `search`, `start` | The search for all parameters, and where it starts |
//! | `evidence` | The search for the noises and the kernel's scales alone |
//! | `stochastic`, `stages` | The training of `svgp`, and the stages that a plan calls for |

mod choice;
mod evidence;
mod options;
mod plan;
mod search;
pub mod sites;
mod space;
pub mod stages;
pub mod start;
mod stochastic;
mod task;

pub use choice::{Inducing, Learner, Locations, MethodChoice};
pub use options::{Constraints, Effort, FitOptions, JointPrior, Refine};
pub use plan::{FirstStage, Plan, Request};
pub use search::score;
pub use space::{Free, Slot, Space, log_prior};
pub use stages::inducing_to_try;
pub use stochastic::learn_in_batches;
pub use task::{Learned, Task};

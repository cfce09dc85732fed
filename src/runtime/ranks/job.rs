//! Work for all ranks, and the bytes in which it travels.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::team::Team;
use crate::error::{About, Result};

/// Work for all ranks. Each of them must make the same calls to the team, in the same order, unless it fails.
pub trait Job: Serialize + DeserializeOwned {
    /// Only that of rank 0 is used.
    type Output;

    fn run(self, team: Team) -> Result<Self::Output>;
}

/// The name of a kind of job, and the function that runs one from its bytes.
pub type Handler = (&'static str, fn(Vec<u8>, Team) -> Result<()>);

/// What [`serve`] must be given for each kind of job.
pub fn handler<J: Job>() -> Handler {
    (std::any::type_name::<J>(), |bytes, team| {
        let job: J = decode(&bytes)?;
        drop(bytes);
        job.run(team).map(drop)
    })
}

pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).about("cannot send to the other ranks").map(|()| bytes)
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    ciborium::from_reader(bytes).about("cannot read what another rank sent, which must be the same build of egp")
}

//! How long the process keeps the GPU.

use super::choice::{gpu, hold, release};
use super::gpu::Gpu;
use super::offload::InPanels;
use crate::error::Result;
use crate::linalg::storage::offload;
use crate::runtime::Device;

/// What a session holds on the GPU. When the last lease ends, all that the process has there is freed.
pub struct Lease(());

impl Lease {
    /// With the device `cuda`, it is an error if there is no GPU.
    pub fn new(device: Device) -> Result<Self> {
        offload::install(&InPanels);
        hold();
        let lease = Self(());
        if device == Device::Cuda {
            gpu().map_err(|error| error.about("the device cuda cannot be used"))?;
        }
        Ok(lease)
    }

    /// The GPU. Without one, the error says what is missing.
    pub fn gpu(&self) -> Result<Gpu> {
        gpu()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        release();
    }
}

//! NVIDIA's driver and NVRTC, loaded at run time. Everything runs on one stream, which is waited for
//! after each launch and each copy, so no memory is freed or read while it is in use.

#![expect(unsafe_code, reason = "calls into the driver")]

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use cudarc::driver::{
    CudaContext, CudaModule, CudaSlice, CudaStream, DevicePtr, DeviceRepr, LaunchConfig, PushKernelArg,
};
use cudarc::nvrtc::{CompileError, CompileOptions, Ptx, compile_ptx_with_opts};
use sha2::{Digest, Sha256};

use super::device::{Arguments, Buffer, Gpu, Limits, THREADS};
use crate::error::{About, Result, ensure, invalid};
use crate::runtime::files::write_atomically;
use crate::runtime::lock;

/// The arithmetic operations of one launch. They take about a fifth of a second on a consumer GPU.
const OPERATIONS: f64 = 5e10;

// SAFETY: it is `repr(C)`, has no padding, and mirrors the kernels' parameter.
unsafe impl DeviceRepr for Arguments {}

pub struct Driver {
    context: Arc<CudaContext>,
    stream: Arc<CudaStream>,
    name: String,
    architecture: i32,
    /// The loaded modules, each under its source.
    modules: Mutex<HashMap<String, Arc<CudaModule>>>,
}

fn require_nvrtc() -> Result<()> {
    // SAFETY: this only tries to open NVIDIA's library. Without it, every other call would panic.
    let is_present = unsafe { cudarc::nvrtc::sys::is_culib_present() };
    ensure!(is_present, "NVRTC (libnvrtc.so.12, from CUDA 12) was not found; put its folder in LD_LIBRARY_PATH");
    Ok(())
}

/// PTX for an architecture such as 80.
pub fn compile(source: &str, architecture: i32) -> Result<String> {
    require_nvrtc()?;
    let options = CompileOptions {
        options: vec![format!("--gpu-architecture=compute_{architecture}")],
        ..CompileOptions::default()
    };
    compile_ptx_with_opts(source, options).map(|ptx| ptx.to_src()).map_err(|error| match error {
        CompileError::CompileError { log, .. } => {
            invalid!("NVRTC cannot compile the kernel: {:.2000}", log.to_string_lossy())
        }
        other => invalid!("NVRTC failed: {other}"),
    })
}

impl Driver {
    pub fn open() -> Result<Self> {
        // SAFETY: as in `require_nvrtc`.
        ensure!(unsafe { cudarc::driver::sys::is_culib_present() }, "NVIDIA's driver (libcuda.so) was not found");
        require_nvrtc()?;
        let context = CudaContext::new(0).about("the driver has no GPU to offer")?;
        let ((major, minor), name) = (context.compute_capability().about("the GPU")?, context.name().about("the GPU")?);
        // The driver translates PTX for any later GPU, and every NVRTC of CUDA 12 knows 90.
        let architecture = (10 * major + minor).min(90);
        Ok(Self { stream: context.default_stream(), context, name, architecture, modules: Mutex::default() })
    }

    /// Loads the compiled source from the user's cache, or else compiles it with NVRTC.
    fn load(&self, source: &str) -> Result<Arc<CudaModule>> {
        let name = format!("{}-sm{}.ptx", hex::encode(Sha256::digest(source)), self.architecture);
        let file = dirs::cache_dir().map(|cache| cache.join("egp").join(name));
        let cached =
            file.as_ref().and_then(|file| std::fs::read_to_string(file).ok()).filter(|ptx| !ptx.contains('\0'));
        if let Some(module) = cached.and_then(|ptx| self.context.load_module(Ptx::from_src(ptx)).ok()) {
            return Ok(module);
        }
        let ptx = compile(source, self.architecture)?;
        if let Some(file) = file
            && let Some(folder) = file.parent()
            && std::fs::create_dir_all(folder).is_ok()
        {
            // A cache that cannot be written only makes the next start slower.
            drop(write_atomically(&file, |file| file.write_all(ptx.as_bytes())));
        }
        self.context
            .load_module(Ptx::from_src(ptx))
            .about("the driver cannot load the kernel (it may be older than NVRTC)")
    }

    fn owned(&self, slice: CudaSlice<f64>) -> Result<Buffer> {
        let address = slice.device_ptr(&self.stream).0;
        self.stream.synchronize().about("the GPU failed")?;
        Ok(Buffer { address, owner: Box::new(slice) })
    }
}

impl Gpu for Driver {
    fn name(&self) -> String {
        format!("{} (sm_{})", self.name, self.architecture)
    }

    fn limits(&self) -> Result<Limits> {
        let free = self.context.mem_get_info().about("the GPU failed")?.0;
        Ok(Limits { reals: free / 10, operations: OPERATIONS })
    }

    fn zeros(&self, length: usize) -> Result<Buffer> {
        self.owned(self.stream.alloc_zeros(length).about("cannot allocate on the GPU")?)
    }

    fn upload(&self, values: &[f64]) -> Result<Buffer> {
        self.context.bind_to_thread().about("the GPU failed")?;
        self.owned(self.stream.clone_htod(values).about("cannot copy to the GPU")?)
    }

    fn download(&self, buffer: &Buffer, values: &mut [f64]) -> Result<()> {
        let slice = buffer
            .owner
            .downcast_ref::<CudaSlice<f64>>()
            .ok_or_else(|| invalid!("the buffer belongs to another device"))?;
        self.stream
            .memcpy_dtoh(&slice.slice(..values.len()), values)
            .and_then(|()| self.stream.synchronize())
            .about("cannot copy from the GPU")
    }

    fn launch(&self, source: &str, kernel: &str, [x, y]: [u32; 2], arguments: &Arguments) -> Result<()> {
        self.context.bind_to_thread().about("the GPU failed")?;
        let known = lock(&self.modules).get(source).cloned();
        let module = match known {
            Some(module) => module,
            None => {
                self.load(source).inspect(|module| drop(lock(&self.modules).insert(source.into(), module.clone())))?
            }
        };
        let function = module.load_function(kernel).about(kernel)?;
        let shape = LaunchConfig { grid_dim: (x, y, 1), block_dim: (THREADS as u32, 1, 1), shared_mem_bytes: 0 };
        // SAFETY: every kernel takes one `Arguments` by value and stays within the sizes that it holds, and the
        // caller keeps the buffers alive until this returns.
        let launched = unsafe { self.stream.launch_builder(&function).arg(arguments).launch(shape) };
        launched.and_then(|_| self.stream.synchronize()).about(format_args!("the GPU failed in `{kernel}`"))
    }
}

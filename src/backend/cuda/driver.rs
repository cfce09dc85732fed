//! NVIDIA's driver. Everything runs in order on the default stream, so memory may be reused as soon as its last use is queued.
//! The host waits only to read a result, for a copy with gaps, and to notice an interrupt.
//! So a kernel's failure is reported by a later call.

#![expect(unsafe_code, reason = "calls into the driver")]

use std::collections::HashMap;
use std::ffi::{CStr, CString, c_void};
use std::ptr::{null, null_mut};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};

use cudarc::driver::sys::{self, CUdevice_attribute as Attribute, CUmemorytype, CUresult};

use super::handles::{BLAS, Lazy, SOLVER};
use super::nvrtc::Compiler;
use crate::error::{Error, Kind, Result, bail, ensure};
use crate::runtime::{check_interrupt, lock, ranks};

/// The number of threads in every block.
pub const THREADS: usize = 128;
/// Buffers of up to this many doubles come in few sizes, so that they can often be reused.
const LARGEST_ROUNDED: usize = 1 << 27;
/// The work that is queued before the host waits for it and looks for an interrupt.
const SECONDS_QUEUED: f64 = 0.1;
/// The doubles of the pinned memory that uploads pass through.
const STAGED: usize = 1 << 22;

/// The one parameter of every kernel: `struct Arguments` in `common.cu`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Arguments {
    pub pointers: [u64; 7],
    pub sizes: [i64; 11],
    pub factor: f64,
}

/// How much to do at a time.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The doubles that one operation may hold on the device.
    pub reals: usize,
    /// The arithmetic operations of one launch.
    pub operations: f64,
}

/// Where the columns of a matrix lie: the address of the first, and the doubles from each to the next.
pub type Columns<Address> = (Address, usize);

/// Freed buffers under their lengths, and the sum of those.
#[derive(Default)]
struct Pool(HashMap<usize, Vec<u64>>, usize);

/// Pinned memory of the host, from which the GPU copies while the host goes on.
#[derive(Default)]
struct Stage {
    /// It is null until the first upload.
    first: *mut c_void,
    /// The doubles that the GPU may still have to read.
    used: usize,
}

/// A compiled kernel, once it is there.
type Image = OnceLock<Result<Vec<u8>>>;

pub struct Driver {
    device: sys::CUdevice,
    context: sys::CUcontext,
    pub name: String,
    pub compiler: Compiler,
    /// The operations on doubles that it can do in a second.
    pub rate: f64,
    /// Whether `auto` has stopped taking it.
    pub is_given_up: AtomicBool,
    /// The operations since the host last waited.
    queued: Mutex<f64>,
    /// The compiled kernels under their sources, so that threads can compile several at once.
    images: Mutex<HashMap<String, Arc<Image>>>,
    modules: Mutex<HashMap<String, sys::CUmodule>>,
    pool: Mutex<Pool>,
    stage: Mutex<Stage>,
    /// The most doubles in the pool.
    most_kept: usize,
    pub(super) blas: Mutex<Lazy>,
    pub(super) solver: Mutex<Lazy>,
}

// SAFETY: the driver's objects may be used from any thread on which their context is current, and each call makes it so.
unsafe impl Send for Driver {}
// SAFETY: as above. The libraries' handles are used under a lock.
unsafe impl Sync for Driver {}

fn check(doing: &str, status: CUresult) -> Result<()> {
    if status == CUresult::CUDA_SUCCESS { Ok(()) } else { Err(Error::device(format!("{doing} gave {status:?}"))) }
}

/// The length of the buffer that serves a request. Small ones come in eight sizes for each power of two.
fn rounded(length: usize) -> usize {
    if length > LARGEST_ROUNDED {
        length
    } else {
        length.max(32).next_multiple_of((length.next_power_of_two() / 16).max(32))
    }
}

impl Driver {
    /// An error of the kind `Invalid` means that there is no GPU.
    pub fn open() -> Result<Self> {
        // SAFETY: this only tries to open NVIDIA's library. Without it, every other call would panic.
        ensure!(unsafe { sys::is_culib_present() }, "NVIDIA's driver (libcuda.so) was not found");
        let (mut count, mut device, mut version, mut name, mut context) = (0, 0, 0, [0; 256], null_mut());
        // SAFETY: each pointer is to a local of the right type, and the name keeps its last zero.
        unsafe {
            match sys::cuInit(0) {
                CUresult::CUDA_ERROR_NO_DEVICE | CUresult::CUDA_ERROR_STUB_LIBRARY => {
                    bail!("the driver has no GPU to offer")
                }
                status => check("starting the driver", status)?,
            }
            check("counting the GPUs", sys::cuDeviceGetCount(&mut count))?;
            ensure!(count > 0, "the driver has no GPU to offer");
            // The ranks on one node take its GPUs in turn.
            check("opening the GPU", sys::cuDeviceGet(&mut device, ranks::on_node().0 as i32 % count))?;
            check("asking for the driver's version", sys::cuDriverGetVersion(&mut version))?;
            check("asking for the GPU's name", sys::cuDeviceGetName(name.as_mut_ptr(), 255, device))?;
            let attribute = |attribute| {
                let mut value = 0;
                check("asking about the GPU", sys::cuDeviceGetAttribute(&mut value, attribute, device)).map(|()| value)
            };
            let architecture = 10 * attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?
                + attribute(Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?;
            let processors = attribute(Attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)?;
            let kilohertz = attribute(Attribute::CU_DEVICE_ATTRIBUTE_CLOCK_RATE)?;
            let slowness = attribute(Attribute::CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO)?;
            let mut bytes = 0;
            check("asking for the GPU's memory", sys::cuDeviceTotalMem_v2(&mut bytes, device))?;
            let compiler = Compiler::find(architecture, version / 1000)?;
            check("making a context", sys::cuDevicePrimaryCtxRetain(&mut context, device))?;
            let (is_given_up, queued, images, modules, pool, stage) = Default::default();
            let [blas, solver] = [BLAS, SOLVER].map(|names| Lazy::new(names, architecture, version / 1000).into());
            Ok(Self {
                device,
                context,
                name: format!("{} (sm_{architecture})", CStr::from_ptr(name.as_ptr()).to_string_lossy()),
                compiler,
                // A multiprocessor does 128 multiplications and additions of single precision in a cycle.
                rate: 256e3 * f64::from(processors) * f64::from(kilohertz) / f64::from(slowness.max(1)),
                is_given_up,
                queued,
                images,
                modules,
                pool,
                stage,
                most_kept: bytes / 8 / 4,
                blas,
                solver,
            })
        }
    }

    /// Makes the context current on this thread.
    pub(super) fn enter(&self) -> Result<()> {
        // SAFETY: the context lives as long as `self`.
        check("entering the context", unsafe { sys::cuCtxSetCurrent(self.context) })
    }

    /// The operations of one launch.
    pub fn most_operations(&self) -> f64 {
        (SECONDS_QUEUED * self.rate).max(1e5)
    }

    /// Takes note of work that is about to be queued. If much is queued already, it waits for that first.
    pub(super) fn pace(&self, operations: f64) -> Result<()> {
        self.enter()?;
        let mut queued = lock(&self.queued);
        if *queued > self.most_operations() {
            *queued = 0.0;
            // SAFETY: it has no preconditions.
            check("waiting for the GPU", unsafe { sys::cuCtxSynchronize() })?;
        }
        *queued += operations;
        check_interrupt()
    }

    pub fn limits(&self) -> Result<Limits> {
        let (mut free, mut total) = (0, 0);
        self.enter()?;
        // SAFETY: both pointers are to locals.
        check("asking for the free memory", unsafe { sys::cuMemGetInfo_v2(&mut free, &mut total) })?;
        let mut pool = lock(&self.pool);
        let reals = free / 8 + pool.1;
        // The driver and the libraries cannot take their own memory from the pool.
        if free < total / 16 {
            pool.empty();
        }
        // A quarter is left for rounding, for the kernels' own arrays and for the libraries.
        Ok(Limits { reals: reals / 4 * 3, operations: self.most_operations() })
    }

    /// The address of at least `length` doubles, which hold anything.
    pub fn allocate(&self, length: usize) -> Result<u64> {
        let length = rounded(length);
        if let Some(address) = lock(&self.pool).take(length) {
            return Ok(address);
        }
        let (doing, mut address) = (format!("allocating {}", crate::text::bytes(8.0 * length as f64)), 0);
        // SAFETY: the pointer is to a local.
        self.with_memory(&doing, || unsafe { sys::cuMemAlloc_v2(&mut address, 8 * length) })?;
        Ok(address)
    }

    /// Makes a call for which the driver needs memory. If there is too little, it gets that of the pool, and a second try.
    fn with_memory(&self, doing: &str, mut call: impl FnMut() -> CUresult) -> Result<()> {
        self.enter()?;
        let mut status = call();
        if status == CUresult::CUDA_ERROR_OUT_OF_MEMORY && lock(&self.pool).1 > 0 {
            lock(&self.pool).empty();
            status = call();
        }
        let kind = if status == CUresult::CUDA_ERROR_OUT_OF_MEMORY { Kind::DeviceFull } else { Kind::Device };
        check(doing, status).map_err(|error| Error { kind, ..error })
    }

    /// Takes back what [`Self::allocate`] gave for this length.
    pub fn free(&self, address: u64, length: usize) {
        let (length, mut pool) = (rounded(length), lock(&self.pool));
        let is_entered = pool.1 + length > self.most_kept && self.enter().is_ok();
        // What was freed last is the most likely to be asked for again.
        if is_entered {
            pool.empty();
        }
        pool.0.entry(length).or_default().push(address);
        pool.1 += length;
        if is_entered && length > self.most_kept {
            pool.empty();
        }
    }

    pub fn clear(&self, address: u64, length: usize) -> Result<()> {
        self.enter()?;
        // SAFETY: only the device's memory is written, and the driver checks the range.
        check("clearing memory", unsafe { sys::cuMemsetD8_v2(address, 0, 8 * length) })
    }

    /// Queues a copy of some numbers to the device. The context must be current.
    fn upload(&self, values: &[f64], mut address: u64) -> Result<()> {
        let mut stage = lock(&self.stage);
        // SAFETY: each part lies within the pinned memory, where no queued copy reads, and the driver checks the device's range.
        unsafe {
            if stage.first.is_null() {
                check("pinning memory", sys::cuMemHostAlloc(&mut stage.first, 8 * STAGED, 0))?;
            }
            for part in values.chunks(STAGED / 8) {
                if stage.used + part.len() > STAGED {
                    check("waiting for the GPU", sys::cuCtxSynchronize())?;
                    stage.used = 0;
                }
                let staged = stage.first.cast::<f64>().add(stage.used);
                staged.copy_from_nonoverlapping(part.as_ptr(), part.len());
                stage.used += part.len();
                check(
                    "copying to the GPU",
                    sys::cuMemcpyHtoDAsync_v2(address, staged.cast(), 8 * part.len(), null_mut()),
                )?;
                address += 8 * part.len() as u64;
            }
        }
        Ok(())
    }

    /// Copies a matrix of this shape to the device, or from it.
    ///
    /// # Safety
    ///
    /// The columns on the host must be valid to read, and to write unless `is_upload`.
    pub unsafe fn copy(
        &self,
        (host, host_stride): Columns<*mut f64>,
        (address, stride): Columns<u64>,
        (rows, cols): (usize, usize),
        is_upload: bool,
    ) -> Result<()> {
        let doing = if is_upload { "copying to the GPU" } else { "copying from the GPU" };
        if rows * cols == 0 {
            return Ok(());
        }
        self.enter()?;
        if cols == 1 || host_stride == rows && stride == rows {
            // SAFETY: the columns have no gaps between them, and the caller vouches for them.
            return unsafe {
                if is_upload {
                    self.upload(std::slice::from_raw_parts(host, rows * cols), address)
                } else {
                    check(doing, sys::cuMemcpyDtoH_v2(host.cast(), address, 8 * rows * cols))
                }
            };
        }
        let sides =
            [(CUmemorytype::CU_MEMORYTYPE_HOST, 8 * host_stride), (CUmemorytype::CU_MEMORYTYPE_DEVICE, 8 * stride)];
        let (from, to) = if is_upload { (sides[0], sides[1]) } else { (sides[1], sides[0]) };
        let request = sys::CUDA_MEMCPY2D {
            srcXInBytes: 0,
            srcY: 0,
            srcMemoryType: from.0,
            srcHost: if is_upload { host.cast() } else { null() },
            srcDevice: if is_upload { 0 } else { address },
            srcArray: null_mut(),
            srcPitch: from.1,
            dstXInBytes: 0,
            dstY: 0,
            dstMemoryType: to.0,
            dstHost: if is_upload { null_mut() } else { host.cast() },
            dstDevice: if is_upload { address } else { 0 },
            dstArray: null_mut(),
            dstPitch: to.1,
            WidthInBytes: 8 * rows,
            Height: cols,
        };
        // SAFETY: the caller vouches for the columns.
        check(doing, unsafe { sys::cuMemcpy2D_v2(&request) })
    }

    fn module(&self, source: &str) -> Result<sys::CUmodule> {
        if let Some(&module) = lock(&self.modules).get(source) {
            return Ok(module);
        }
        let image = lock(&self.images).entry(source.into()).or_default().clone();
        let image = image.get_or_init(|| self.compiler.cached(source)).as_ref().map_err(Error::clone)?;
        let (mut modules, mut module) = (lock(&self.modules), null_mut());
        if let Some(&module) = modules.get(source) {
            return Ok(module);
        }
        // SAFETY: the image is whole, as NVRTC gave it.
        self.with_memory("loading the kernel", || unsafe {
            sys::cuModuleLoadData(&mut module, image.as_ptr().cast())
        })?;
        modules.insert(source.into(), module);
        Ok(module)
    }

    /// Compiles a source, unless that has been done.
    pub fn prepare(&self, source: &str) -> Result<()> {
        self.module(source).map(drop)
    }

    /// Queues a kernel of this source on a grid of blocks of [`THREADS`].
    pub fn launch(&self, source: &str, kernel: &str, [x, y]: [u32; 2], mut arguments: Arguments) -> Result<()> {
        let (module, mut function, doing) = (self.module(source)?, null_mut(), format!("running `{kernel}`"));
        let (name, mut parameters) =
            (CString::new(kernel).unwrap_or_default(), [(&raw mut arguments).cast::<c_void>()]);
        // SAFETY: the module is loaded, and the name ends with a zero.
        self.with_memory(&doing, || unsafe { sys::cuModuleGetFunction(&mut function, module, name.as_ptr()) })?;
        // A launch reserves the kernel's own arrays for as many threads as the GPU can hold.
        // SAFETY: every kernel takes one `Arguments` by value and stays within the sizes that it holds.
        self.with_memory(&doing, || unsafe {
            sys::cuLaunchKernel(
                function,
                x,
                y,
                1,
                THREADS as u32,
                1,
                1,
                0,
                null_mut(),
                parameters.as_mut_ptr(),
                null_mut(),
            )
        })
    }
}

impl Pool {
    fn take(&mut self, length: usize) -> Option<u64> {
        let address = self.0.get_mut(&length)?.pop()?;
        self.1 -= length;
        Some(address)
    }

    /// The context must be current.
    fn empty(&mut self) {
        for address in std::mem::take(self).0.into_values().flatten() {
            // SAFETY: a buffer of the pool has no owner, and the driver waits for the kernels that are queued.
            unsafe { sys::cuMemFree_v2(address) };
        }
    }
}

/// Failures are ignored here, since the end of the context frees all that is left.
impl Drop for Driver {
    fn drop(&mut self) {
        if self.enter().is_ok() {
            // SAFETY: it has no preconditions.
            unsafe { sys::cuCtxSynchronize() };
            lock(&self.solver).close();
            lock(&self.blas).close();
            lock(&self.pool).empty();
            let pinned = lock(&self.stage).first;
            if !pinned.is_null() {
                // SAFETY: no copy is queued.
                unsafe { sys::cuMemFreeHost(pinned) };
            }
            for module in lock(&self.modules).values() {
                // SAFETY: no kernel is running.
                unsafe { sys::cuModuleUnload(*module) };
            }
        }
        // SAFETY: this ends the reference that `open` took.
        unsafe { sys::cuDevicePrimaryCtxRelease_v2(self.device) };
    }
}

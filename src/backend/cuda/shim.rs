//! A [`Gpu`] for the tests, which compiles each source for the host under `shim.h`.

#![expect(unsafe_code, reason = "calls into the compiled source, which writes through addresses")]

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use libloading::Library;

use super::device::{Arguments, Buffer, Gpu, Limits};
use crate::error::{Result, ensure};
use crate::runtime::lock;

/// The doubles on each side of a buffer. They are NaN, so reading them shows, and must stay so.
const GUARD: usize = 256;

/// What [`super::gpu`] gives in place of the driver.
pub static INSTALLED: OnceLock<Arc<dyn Gpu>> = OnceLock::new();

pub struct Shim {
    limits: Limits,
    held: Arc<AtomicUsize>,
    libraries: Mutex<HashMap<String, Library>>,
    pub launches: Mutex<HashMap<String, usize>>,
}

struct Memory {
    cells: Vec<AtomicU64>,
    held: Arc<AtomicUsize>,
}

impl Drop for Memory {
    fn drop(&mut self) {
        let length = self.cells.len() - 2 * GUARD;
        self.held.fetch_sub(length, Ordering::Relaxed);
        let mut guards = self.cells[..GUARD].iter().chain(&self.cells[GUARD + length..]);
        assert!(
            guards.all(|cell| cell.load(Ordering::Relaxed) == f64::NAN.to_bits()),
            "a kernel wrote outside its buffer"
        );
    }
}

impl Shim {
    pub fn new(reals: usize, operations: f64) -> Self {
        let (held, libraries, launches) = Default::default();
        Self { limits: Limits { reals, operations }, held, libraries, launches }
    }
}

fn build(source: &str) -> Library {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("source.cu"), source).unwrap();
    std::fs::write(folder.path().join("shim.cc"), include_str!("shim.h")).unwrap();
    let flags = [
        "-O1",
        "-shared",
        "-fPIC",
        "-pthread",
        "-fno-gnu-unique",
        "-Wl,-Bsymbolic",
        "-DSOURCE=\"source.cu\"",
        "shim.cc",
        "-o",
        "shim.so",
    ];
    let built =
        std::process::Command::new("g++").args(flags).current_dir(&folder).output().expect("these tests need g++");
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    // SAFETY: the library has no initialisers.
    unsafe { Library::new(folder.path().join("shim.so")) }.unwrap()
}

impl Gpu for Shim {
    fn name(&self) -> String {
        "the host".into()
    }

    fn limits(&self) -> Result<Limits> {
        Ok(self.limits)
    }

    fn zeros(&self, length: usize) -> Result<Buffer> {
        self.upload(&vec![0.0; length])
    }

    fn upload(&self, values: &[f64]) -> Result<Buffer> {
        let cells: Vec<_> = [&[f64::NAN; GUARD], values, &[f64::NAN; GUARD]]
            .concat()
            .iter()
            .map(|value| AtomicU64::new(value.to_bits()))
            .collect();
        let held = self.held.fetch_add(values.len(), Ordering::Relaxed) + values.len();
        let buffer = Buffer {
            address: cells[GUARD..].as_ptr() as u64,
            owner: Box::new(Memory { cells, held: self.held.clone() }),
        };
        // The driver's limit leaves a fifth of the free memory over.
        ensure!(
            !values.is_empty() && held <= self.limits.reals * 5 / 4,
            "{} doubles more make {held}, which the device cannot hold",
            values.len()
        );
        Ok(buffer)
    }

    fn download(&self, buffer: &Buffer, values: &mut [f64]) -> Result<()> {
        let cells = &buffer.owner.downcast_ref::<Memory>().unwrap().cells[GUARD..];
        values.iter_mut().zip(cells).for_each(|(value, cell)| *value = f64::from_bits(cell.load(Ordering::Relaxed)));
        Ok(())
    }

    fn launch(&self, source: &str, kernel: &str, [x, y]: [u32; 2], arguments: &Arguments) -> Result<()> {
        type Kernel = unsafe extern "C" fn(Arguments);
        *lock(&self.launches).entry(kernel.into()).or_default() += 1;
        let mut libraries = lock(&self.libraries);
        let library = libraries.entry(source.into()).or_insert_with(|| build(source));
        // SAFETY: these are the signatures in `shim.h`, and the lock keeps launches from sharing its statics.
        unsafe {
            let launch = library.get::<unsafe extern "C" fn(Kernel, u32, u32, &Arguments)>("launch").unwrap();
            launch(*library.get::<Kernel>(kernel).unwrap(), x, y, arguments);
        }
        Ok(())
    }
}

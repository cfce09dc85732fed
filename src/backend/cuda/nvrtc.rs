//! NVRTC, NVIDIA's compiler, and the cache of what it has compiled.
//!
//! It is asked for a cubin, which is machine code, and which every driver of the same or a later major version loads.
//! PTX would be refused by any driver that is older than NVRTC.

#![expect(unsafe_code, reason = "calls into NVRTC")]

use std::ffi::{CString, c_int, c_void};
use std::ptr::{null, null_mut};

use sha2::{Digest, Sha256};

use super::library::{Library, call};
use crate::error::{Error, Result};
use crate::runtime::files::write_atomically;

#[cfg(not(windows))]
const NAMES: [&str; 3] = ["libnvrtc.so.13", "libnvrtc.so.12", "libnvrtc.so"];
#[cfg(windows)]
const NAMES: [&str; 2] = ["nvrtc64_130_0.dll", "nvrtc64_120_0.dll"];

type Program = *mut c_void;

/// The architectures of Tegra boards. Their cubins run on no other GPU.
const TEGRA: [c_int; 6] = [53, 62, 72, 87, 101, 110];

/// NVRTC, set up for one GPU.
pub struct Compiler {
    library: Library,
    pub version: (c_int, c_int),
    /// `sm_80` for a cubin, or `compute_80` for PTX.
    pub target: String,
}

/// What to compile for on a GPU of some architecture, such as 86. A cubin runs on the later GPUs of its generation. For a
/// generation that NVRTC does not know, the driver is the newer of the two, and translates PTX.
fn target(known: &[c_int], architecture: c_int) -> Option<String> {
    let best =
        known.iter().filter(|&&own| own == architecture || (own < architecture && !TEGRA.contains(&own))).max()?;
    Some(format!("{}_{best}", if best / 10 == architecture / 10 { "sm" } else { "compute" }))
}

impl Compiler {
    /// The first NVRTC that serves this architecture under a driver of this major version of CUDA.
    pub fn find(architecture: c_int, driver: c_int) -> Result<Self> {
        let mut complaint = None;
        for name in NAMES {
            let Some(library) = Library::open(name) else { continue };
            let mut compiler = Self { library, version: (0, 0), target: String::new() };
            let known = compiler.ask()?;
            let major = compiler.version.0;
            match target(&known, architecture) {
                _ if major > driver => {
                    complaint = Some(format!("NVRTC {major} needs a driver of CUDA {major}, not {driver}"))
                }
                None => {
                    complaint =
                        Some(format!("NVRTC {major} is too new for a GPU of the architecture sm_{architecture}"))
                }
                Some(target) => return Ok(Self { target, ..compiler }),
            }
        }
        let complaint = complaint.unwrap_or(format!("NVRTC ({} or {}) was not found", NAMES[0], NAMES[1]));
        Err(Error::device(format!("{complaint}; `egp doc clusters.md` says how to install it")))
    }

    /// Records the version, and gives the architectures that it knows.
    fn ask(&mut self) -> Result<Vec<c_int>> {
        let mut count: c_int = 0;
        // SAFETY: the types are those of the header, and the list has room for the count that NVRTC gave.
        unsafe {
            call!(self.library, "nvrtcVersion", &raw mut self.version.0, &raw mut self.version.1)?;
            call!(self.library, "nvrtcGetNumSupportedArchs", &raw mut count)?;
            let mut known: Vec<c_int> = vec![0; count as usize];
            call!(self.library, "nvrtcGetSupportedArchs", known.as_mut_ptr())?;
            Ok(known)
        }
    }

    /// One of a program's results: `CUBIN`, `PTX` or `ProgramLog`.
    fn result(&self, program: Program, kind: &str) -> Result<Vec<u8>> {
        let (name, mut size) = (format!("nvrtcGet{kind}"), 0_usize);
        // SAFETY: the types are those of the header, and the bytes have room for the size that NVRTC gave.
        unsafe {
            call!(self.library, &format!("{name}Size"), program, &raw mut size)?;
            let mut bytes = vec![0_u8; size];
            call!(self.library, &name, program, bytes.as_mut_ptr())?;
            Ok(bytes)
        }
    }

    /// The image that the driver loads.
    pub fn compile(&self, source: &str) -> Result<Vec<u8>> {
        let text = |text: &str| CString::new(text).map_err(|_| Error::device("the source has a zero byte"));
        let (source, option) = (text(source)?, text(&format!("--gpu-architecture={}", self.target))?);
        // Without the second option, NVRTC takes a generic lambda for a function of the host.
        let options = [option.as_ptr(), c"--device-as-default-execution-space".as_ptr()];
        let (mut program, file, no_headers): (Program, _, *const c_void) = (null_mut(), c"egp.cu".as_ptr(), null());
        let library = &self.library;
        // SAFETY: the types are those of the header, the texts outlive the calls, and the program is destroyed last.
        unsafe {
            call!(
                library,
                "nvrtcCreateProgram",
                &raw mut program,
                source.as_ptr(),
                file,
                0_i32,
                no_headers,
                no_headers
            )?;
            let compiled = call!(library, "nvrtcCompileProgram", program, options.len() as c_int, options.as_ptr());
            let image = if compiled.is_ok() {
                self.result(program, if self.target.starts_with("sm") { "CUBIN" } else { "PTX" })
            } else {
                let log = self.result(program, "ProgramLog").unwrap_or_default();
                let log = String::from_utf8_lossy(&log);
                Err(Error::device(format!(
                    "NVRTC cannot compile the kernel: {:.2000}",
                    log.trim_end_matches(['\0', '\n'])
                )))
            };
            call!(library, "nvrtcDestroyProgram", &raw mut program).and(image)
        }
    }

    /// As [`Self::compile`], through the user's cache. The driver trusts an image, so each file starts with a checksum.
    pub fn cached(&self, source: &str) -> Result<Vec<u8>> {
        let (major, minor) = self.version;
        let name = format!("{}-{}-{major}.{minor}", hex::encode(Sha256::digest(source)), self.target);
        let Some(folder) = dirs::cache_dir().map(|cache| cache.join("egp")) else { return self.compile(source) };
        let stored = std::fs::read(folder.join(&name)).unwrap_or_default();
        if let Some((checksum, image)) = stored.split_at_checked(32)
            && Sha256::digest(image)[..] == *checksum
        {
            return Ok(image.into());
        }
        let image = self.compile(source)?;
        // A cache that cannot be written only makes the next start slower.
        if std::fs::create_dir_all(&folder).is_ok() {
            drop(write_atomically(&folder.join(name), |file| {
                file.write_all(&[&Sha256::digest(&image), &image[..]].concat())
            }));
        }
        Ok(image)
    }
}

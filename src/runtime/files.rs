//! Files are written whole or not at all, and read only if they fit in memory.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use super::memory;
use crate::error::{About, Result, ensure};

/// Linux follows no more links in a row.
const MOST_LINKS: usize = 40;

/// What a path that is to be written stands for.
enum Destination {
    StandardOutput,
    StandardError,
    /// A device, a pipe, or a file that a process has open, as `/dev/fd/3` names one. It must not be replaced.
    Stream(PathBuf),
    /// A file, which need not exist yet. The path is no link.
    File(PathBuf),
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Links are followed one by one, since `/dev/stdout` leads on to whatever file the shell has opened.
fn destination(path: &Path) -> io::Result<Destination> {
    if path.as_os_str() == "-" {
        return Ok(Destination::StandardOutput);
    }
    let own_descriptors = ["/dev/fd", "/proc/self/fd"].map(|folder| std::fs::canonicalize(folder).ok());
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let folder = std::fs::canonicalize(folder_of(&path))?;
        let is_own = own_descriptors.iter().flatten().any(|own| *own == folder);
        if is_own || folder.starts_with("/proc") && folder.ends_with("fd") {
            return Ok(match path.file_name().and_then(|name| name.to_str()) {
                Some("1") if is_own => Destination::StandardOutput,
                Some("2") if is_own => Destination::StandardError,
                _ => Destination::Stream(path),
            });
        }
        match std::fs::symlink_metadata(&path) {
            Ok(found) if found.is_symlink() => path = folder.join(std::fs::read_link(&path)?),
            Ok(found) if !found.is_file() => return Ok(Destination::Stream(path)),
            _ => return Ok(Destination::File(path)),
        }
    }
    Err(io::Error::other("its links lead in a circle"))
}

/// Whether what is written to this path goes to standard output.
pub fn is_standard_output(path: &Path) -> bool {
    matches!(destination(path), Ok(Destination::StandardOutput))
}

/// Whether writing to `output` would replace the file `input`.
pub fn would_replace(output: &Path, input: &Path) -> bool {
    let Ok(Destination::File(output)) = destination(output) else { return false };
    std::fs::canonicalize(output).is_ok_and(|output| std::fs::canonicalize(input).is_ok_and(|input| input == output))
}

/// Writes a new file, which then takes the place of `path`. A failure or a signal leaves the old file and no other.
/// A link keeps pointing where it did, a device or a pipe is written to, and `-` is standard output.
pub fn write_atomically(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let through = |stream: &mut dyn Write| {
        let mut buffered = BufWriter::new(stream);
        write(&mut buffered).and_then(|()| buffered.flush())
    };
    let attempt = || match destination(path)? {
        Destination::StandardOutput => through(&mut io::stdout()),
        Destination::StandardError => through(&mut io::stderr()),
        Destination::Stream(path) => through(&mut OpenOptions::new().append(true).open(path)?),
        Destination::File(path) => {
            // The file has no name until it is whole, so the system removes it however the process ends.
            let mut file = tempfile::tempfile_in(folder_of(&path))?;
            through(&mut file)?;
            put_in_place(file, &path)
        }
    };
    attempt().about(format_args!("cannot write {}", path.display()))
}

/// A link cannot replace a file, so the nameless file first gets a temporary name. Where it cannot get one, as on NFS,
/// it is copied.
fn put_in_place(mut file: File, path: &Path) -> io::Result<()> {
    let permissions = std::fs::metadata(path).ok().map(|old| old.permissions());
    let finish = |file: &File| {
        permissions.iter().try_for_each(|old| file.set_permissions(old.clone()))?;
        file.sync_all()
    };
    let mut builder = tempfile::Builder::new();
    builder.prefix(".egp-");
    finish(&file)?;
    let named = match builder.make_in(folder_of(path), |name| link(&file, name)) {
        Ok(named) => named.into_temp_path(),
        Err(_) => {
            let mut copy = builder.make_in(folder_of(path), |name| File::create_new(name))?;
            file.rewind()?;
            io::copy(&mut file, copy.as_file_mut())?;
            finish(copy.as_file())?;
            copy.into_temp_path()
        }
    };
    named.persist(path).map_err(|failure| failure.error)
}

#[cfg(target_os = "linux")]
fn link(file: &File, name: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let descriptor = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    Ok(linkat(CWD, descriptor, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

#[cfg(not(target_os = "linux"))]
fn link(_: &File, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The bytes of a file, if they fit in memory `copies` times over.
pub fn read_bytes(path: &Path, copies: f64) -> Result<Vec<u8>> {
    let subject = || format!("cannot read {}", path.display());
    let metadata = std::fs::metadata(path).about(subject())?;
    #[cfg(unix)]
    ensure!(
        !std::os::unix::fs::FileTypeExt::is_char_device(&metadata.file_type()),
        "{}: it is a device, not a file",
        subject()
    );
    memory::require(copies * metadata.len() as f64 / 8.0, &format!("reading {}", path.display()), "split the file")?;
    std::fs::read(path).about(subject())
}

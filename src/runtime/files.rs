//! Files are written whole or not at all, and read only if they fit in memory.

use std::io::{BufWriter, Write};
use std::path::Path;

use super::memory;
use crate::error::{About, Result, ensure};

/// Writes to a new file beside `path`, which then takes its place. A failure leaves the old file.
pub fn write_atomically(path: &Path, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let attempt = || {
        // A link keeps pointing where it did, and a device or a pipe is written to, not replaced.
        let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let old = std::fs::metadata(&target).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return write(&mut std::fs::OpenOptions::new().write(true).open(&target)?);
        }
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // A missing folder is reported here, since the next error would name the temporary file.
        std::fs::metadata(folder)?;
        let create = |name: &Path| std::fs::File::create_new(name);
        let mut file = BufWriter::new(tempfile::Builder::new().prefix(".egp-").make_in(folder, create)?);
        write(&mut file)?;
        let file = file.into_inner().map_err(std::io::IntoInnerError::into_error)?;
        if let Some(old) = old {
            file.as_file().set_permissions(old.permissions())?;
        }
        file.as_file().sync_all()?;
        file.persist(&target).map(drop).map_err(|failure| failure.error)
    };
    attempt().about(format_args!("cannot write {}", path.display()))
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

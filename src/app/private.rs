//! Folders for their owner alone, since the window's own files hold brains and the names of files.

use std::path::Path;

use crate::error::{InFile, Result};

/// Creates a folder if it is missing, and closes it and all that it holds to other users.
pub fn make_private(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder).in_file(folder)?;
    close_to_others(folder).in_file(folder)
}

#[cfg(unix)]
fn close_to_others(path: &Path) -> std::io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let is_folder = path.is_dir();
    std::fs::set_permissions(path, std::fs::Permissions::from_mode(if is_folder { 0o700 } else { 0o600 }))?;
    if is_folder {
        for entry in path.read_dir()?.flatten().filter(|entry| !entry.path().is_symlink()) {
            // A job may have removed it since, and the folder shields it in any case.
            let _ = close_to_others(&entry.path());
        }
    }
    Ok(())
}

/// On Windows a user's application data are closed to others already.
#[cfg(not(unix))]
fn close_to_others(_: &Path) -> std::io::Result<()> {
    Ok(())
}

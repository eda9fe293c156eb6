//! Files and folders for their owner alone. On Windows they take the access of the folder above.

use std::fs;
use std::io::Write;
use std::path::Path;

use super::write_atomically;
use crate::error::{InFile, Result};

/// Makes a folder that only its owner can enter. One that exists is left as it is, since it may hold other things.
pub fn create_private_folder(folder: &Path) -> Result<()> {
    folder.parent().map_or(Ok(()), fs::create_dir_all).in_file(folder)?;
    let builder = &mut fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
    builder.recursive(true).create(folder).in_file(folder)
}

/// Writes or replaces a file that only its owner can read.
pub fn write_privately(path: &Path, bytes: &[u8]) -> Result<()> {
    path.parent().map_or(Ok(()), create_private_folder)?;
    write_atomically(path, |output| {
        #[cfg(unix)]
        output.get_ref().set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
        output.write_all(bytes)
    })
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_private_file_and_its_new_folder_are_closed_to_others() {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().join("work/brain");
        write_privately(&path, b"voxels").unwrap();
        let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
        assert_eq!([mode(&path), mode(path.parent().unwrap())], [0o600, 0o700]);
    }
}

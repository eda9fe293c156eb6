//! Knowing files again by their content.

use std::fs::File;
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::error::{InFile, Result};
use crate::formats::archive;

/// A short name for what is in `hash` already, and in some files or folders of DICOM.
pub fn key_of_files<'a>(mut hash: Sha256, paths: impl IntoIterator<Item = &'a Path>) -> Result<String> {
    for path in paths {
        add_to_hash(&mut hash, path, 0).in_file(path)?;
    }
    Ok(archive::hexadecimal(&hash.finalize()[..12]))
}

fn add_to_hash(hash: &mut Sha256, path: &Path, depth: usize) -> std::io::Result<()> {
    /// As deep as DICOM files are looked for, which also ends a loop of links.
    const DEEPEST: usize = 6;
    if !path.is_dir() {
        std::io::copy(&mut File::open(path)?, hash)?;
    } else if depth < DEEPEST {
        let mut children = path.read_dir()?.map(|child| Ok(child?.path())).collect::<std::io::Result<Vec<_>>>()?;
        children.sort();
        for child in children.iter().filter(|child| child.is_file() || child.is_dir()) {
            add_to_hash(hash, child, depth + 1)?;
        }
    }
    Ok(())
}

//! Results appear whole or not at all: they are written under a temporary name and renamed.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, InFile, Result};

/// Files that a job is going to write into one folder.
#[derive(Clone, Debug)]
pub struct Destination {
    folder: PathBuf,
    /// With their links resolved.
    inputs: Vec<PathBuf>,
    replace: bool,
}

/// Files written so far. Dropping this removes them.
pub struct Staged {
    folder: PathBuf,
    temporary: tempfile::TempDir,
    names: Vec<PathBuf>,
}

impl Destination {
    /// Checks, before any long work, that writing `names` will lose nothing: no input ever, and no earlier result
    /// unless `replace` is set.
    pub fn new(folder: &Path, names: &[impl AsRef<Path>], inputs: &[&Path], replace: bool) -> Result<Self> {
        if let Some(existing) =
            folder.ancestors().find(|ancestor| ancestor.exists()).filter(|existing| !existing.is_dir())
        {
            return Err(Error::file(existing, "this is a file, but a folder is needed for the results"));
        }
        let inputs: Vec<PathBuf> = inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
        for path in names.iter().map(|name| folder.join(name)) {
            let Ok(existing) = path.canonicalize() else { continue };
            if inputs.contains(&existing) {
                return Err(Error::file(
                    &path,
                    "this is an input, and would be overwritten; choose another place for the results",
                ));
            }
            if existing.is_dir() {
                return Err(Error::file(&path, "this is a folder, but a file is to be written here"));
            }
            if !replace {
                return Err(Error::file(&path, "already exists; use --force to replace it"));
            }
        }
        Ok(Self { folder: folder.to_owned(), inputs, replace })
    }

    /// [`Self::new`] for a single file.
    pub fn check_file(path: &Path, inputs: &[&Path], replace: bool) -> Result<()> {
        let (folder, name) = split(path)?;
        Self::new(folder, &[name], inputs, replace)?;
        Ok(())
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whether earlier results may be lost.
    pub(super) fn replaces(&self) -> bool {
        self.replace
    }

    pub(super) fn is_input(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|path| self.inputs.contains(&path))
    }

    pub fn stage(&self) -> Result<Staged> {
        let folder = if self.folder.as_os_str().is_empty() { Path::new(".") } else { &self.folder };
        fs::create_dir_all(folder).in_file(folder)?;
        let temporary = tempfile::Builder::new().prefix(".dtisynth-partial-").tempdir_in(folder).in_file(folder)?;
        Ok(Staged { folder: self.folder.clone(), temporary, names: Vec::new() })
    }
}

impl Staged {
    /// For one file, whose name in it is also given.
    pub fn for_file(path: &Path) -> Result<(Self, &Path)> {
        let (folder, name) = split(path)?;
        Ok((Destination { folder: folder.to_owned(), inputs: Vec::new(), replace: true }.stage()?, name))
    }

    /// Starts a file, which the caller must flush and drop before [`Self::commit`].
    pub fn create(&mut self, name: &Path) -> Result<BufWriter<File>> {
        let file = File::create(self.temporary.path().join(name)).in_file(&self.folder.join(name))?;
        self.names.push(name.to_owned());
        Ok(BufWriter::with_capacity(1 << 18, file))
    }

    /// A nameless file on the same disk.
    pub(super) fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(self.temporary.path())
    }

    pub fn write(
        &mut self,
        name: impl AsRef<Path>,
        contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<()> {
        let mut output = self.create(name.as_ref())?;
        contents(&mut output).and_then(|()| output.flush()).in_file(&self.folder.join(name))
    }

    pub fn write_json(&mut self, name: impl AsRef<Path>, value: &impl serde::Serialize) -> Result<()> {
        self.write(name, |output| {
            serde_json::to_writer_pretty(&mut *output, value)?;
            writeln!(output)
        })
    }

    pub fn names(&self) -> &[PathBuf] {
        &self.names
    }

    /// Gives every file its real name.
    pub fn commit(self) -> Result<()> {
        self.commit_without(&[])
    }

    /// Also removes the files called `stale`. All the old files leave before the first new one comes, so that not even a
    /// kill leaves a mix; and after a failure they come back.
    pub fn commit_without(self, stale: &[PathBuf]) -> Result<()> {
        let new = |name: &PathBuf| self.temporary.path().join(name);
        let placed = |name: &PathBuf| self.folder.join(name);
        if let ([name], []) = (&self.names[..], stale) {
            return fs::rename(new(name), placed(name)).in_file(&placed(name));
        }
        let aside = tempfile::tempdir_in(self.temporary.path()).in_file(&self.folder)?;
        let names: BTreeSet<&PathBuf> = self.names.iter().collect();
        let is_there = |name: &PathBuf| placed(name).symlink_metadata().is_ok_and(|found| !found.is_dir());
        let leaving = names.iter().copied().chain(stale).filter(|name| is_there(name));
        let moves: Vec<_> = (leaving.map(|name| (name, placed(name), aside.path().join(name))))
            .chain(names.iter().map(|&name| (name, new(name), placed(name))))
            .collect();
        for (done, (name, from, to)) in moves.iter().enumerate() {
            if let Err(error) = fs::rename(from, to) {
                for (_, from, to) in moves[..done].iter().rev() {
                    // The first error is the one to report.
                    let _ = fs::rename(to, from);
                }
                return Err(error).in_file(&placed(name));
            }
        }
        Ok(())
    }
}

/// Writes or replaces one file, and sees it onto the disk first.
pub fn write_atomically(path: &Path, contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
    let (mut staged, name) = Staged::for_file(path)?;
    staged.write(name, |output| {
        contents(output)?;
        output.flush()?;
        output.get_ref().sync_data()
    })?;
    staged.commit()
}

fn split(path: &Path) -> Result<(&Path, &Path)> {
    path.parent().zip(path.file_name().map(Path::new)).ok_or_else(|| Error::file(path, "this is not a file name"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failed_write_keeps_the_earlier_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result");
        write_atomically(&path, |output| output.write_all(b"old")).unwrap();
        let error =
            write_atomically(&path, |output| output.write_all(b"ne").and(Err(io::ErrorKind::StorageFull.into())))
                .unwrap_err();
        assert!(error.to_string().contains("result"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_set_that_cannot_be_committed_leaves_the_earlier_set_whole() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["a", "b", "stale"] {
            fs::write(folder.path().join(name), b"old").unwrap();
        }
        let mut staged = Destination::new(folder.path(), &["a", "b"], &[], true).unwrap().stage().unwrap();
        for name in ["a", "new", "b"] {
            staged.write(name, |output| output.write_all(b"new")).unwrap();
        }
        fs::remove_file(staged.temporary.path().join("b")).unwrap();
        assert!(staged.commit_without(&["stale".into()]).is_err());
        let left: Vec<_> =
            fs::read_dir(folder.path()).unwrap().map(|entry| fs::read(entry.unwrap().path()).unwrap()).collect();
        assert_eq!(left, [b"old"; 3]);
    }

    #[test]
    fn results_are_replaced_only_on_request_and_inputs_never() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fa");
        fs::write(&path, b"old").unwrap();
        assert!(Destination::check_file(&path, &[], false).unwrap_err().to_string().contains("--force"));
        assert!(Destination::check_file(&path, &[], true).is_ok());
        assert!(Destination::check_file(&path, &[&path], true).unwrap_err().to_string().contains("input"));
    }
}

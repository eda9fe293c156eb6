//! Results appear whole or not at all: they are written under a temporary name and renamed.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::error::{Error, InFile, Result};
use crate::lock::Lock;
use crate::warning::Remedy;

/// How the names of files and folders start while they are being written.
pub(super) const PARTIAL: &str = ".dtisynth-partial-";
/// In a folder, for the moment in which a set of its files is replaced.
const LOCK: &str = ".dtisynth-lock";

/// Files that a job is going to write into one folder, or below it.
#[derive(Clone, Debug)]
pub struct Destination {
    folder: PathBuf,
    /// With their links resolved.
    inputs: Vec<PathBuf>,
    replace: bool,
    earlier: Vec<FileState>,
}

/// Files written so far. Dropping this removes them.
pub struct Staged {
    folder: PathBuf,
    temporary: tempfile::TempDir,
    names: Vec<PathBuf>,
    /// Files that leave with those that are replaced.
    stale: Vec<PathBuf>,
    earlier: Vec<FileState>,
}

/// What lay at a path when a job began, by which it notices that another has written there since.
#[derive(Clone, Debug, PartialEq)]
struct FileState {
    path: PathBuf,
    length_and_time: Option<(u64, SystemTime)>,
}

impl FileState {
    fn of(path: &Path) -> Self {
        let length_and_time = path.symlink_metadata().and_then(|file| Ok((file.len(), file.modified()?))).ok();
        Self { path: path.to_owned(), length_and_time }
    }
}

impl Destination {
    /// Checks, before any long work, that `names` can be written and that this will lose nothing: no input ever, and no
    /// earlier result unless `replace` is set. What another run writes there from now on is never replaced.
    pub fn new(folder: &Path, names: &[impl AsRef<Path>], inputs: &[&Path], replace: bool) -> Result<Self> {
        let paths: Vec<PathBuf> = names.iter().map(|name| folder.join(name)).collect();
        let folders: BTreeSet<&Path> = paths.iter().filter_map(|path| path.parent()).chain([folder]).collect();
        folders.into_iter().try_for_each(check_writable)?;
        let earlier = paths.iter().map(|path| FileState::of(path)).collect();
        let inputs: Vec<PathBuf> = inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
        for path in paths {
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
                return Err(Error::file(&path, "already exists").with_remedy(Remedy::ReplaceOutput));
            }
        }
        Ok(Self { folder: folder.to_owned(), inputs, replace, earlier })
    }

    /// [`Self::new`] for a single file.
    pub fn of_file(path: &Path, inputs: &[&Path], replace: bool) -> Result<Self> {
        let (folder, name) = split(path)?;
        Self::new(folder, &[name], inputs, replace)
    }

    /// Only the checks of [`Self::of_file`].
    pub fn check_file(path: &Path, inputs: &[&Path], replace: bool) -> Result<()> {
        Self::of_file(path, inputs, replace).map(drop)
    }

    /// Has `write` make the file `path` of [`Self::of_file`], at the temporary path that it is given.
    pub fn write_file<T>(&self, path: &Path, write: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let mut staged = self.stage()?;
        let outcome = staged.write_with(split(path)?.1, write)?;
        staged.commit()?;
        Ok(outcome)
    }

    /// Where the files go.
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

    /// Refuses a disk that has plainly too little room, before the work. One that cannot say is tried.
    pub fn check_space(&self, bytes: u64) -> Result<()> {
        let existing = self.folder.ancestors().map(or_current).find(|ancestor| ancestor.exists());
        match existing.and_then(|folder| fs4::available_space(folder).ok()) {
            // Some network disks always report none.
            Some(free) if (1..bytes).contains(&free) => {
                let cause = format!(
                    "the results need about {} MB, and its disk has {} MB free",
                    bytes / 1_000_000,
                    free / 1_000_000
                );
                Err(Error::file(or_current(&self.folder), cause))
            }
            _ => Ok(()),
        }
    }

    /// Makes the folder, and a hidden one in it to write into.
    pub fn stage(&self) -> Result<Staged> {
        Ok(Staged { earlier: self.earlier.clone(), ..Staged::new(&self.folder)? })
    }
}

/// Tries to write in a folder, or in the nearest one above it that exists. Its permissions would not tell: a disk may be
/// mounted read-only.
pub fn check_writable(folder: &Path) -> Result<()> {
    let existing = folder.ancestors().map(or_current).find(|ancestor| ancestor.symlink_metadata().is_ok());
    let existing = existing.unwrap_or(folder);
    if !existing.is_dir() {
        return Err(Error::file(existing, "this is a file, but a folder is needed for the results"));
    }
    let refusal = |error: io::Error| format!("the results cannot be written here: {}", error.kind());
    tempfile::tempfile_in(existing).map(drop).map_err(|error| Error::file(or_current(folder), refusal(error)))
}

/// Removes what killed jobs were writing in a folder. No job may be at work there.
pub fn remove_partial_files(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(PARTIAL) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

/// A bare file name has the empty path for its folder.
pub(super) fn or_current(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}

impl Staged {
    fn new(folder: &Path) -> Result<Self> {
        let place = or_current(folder);
        fs::create_dir_all(place).in_file(place)?;
        let temporary = tempfile::Builder::new().prefix(PARTIAL).tempdir_in(place).in_file(place)?;
        Ok(Self { folder: folder.to_owned(), temporary, names: Vec::new(), stale: Vec::new(), earlier: Vec::new() })
    }

    /// For one file, whose name in it is also given.
    pub fn for_file(path: &Path) -> Result<(Self, &Path)> {
        let (folder, name) = split(path)?;
        Ok((Self::new(folder)?, name))
    }

    /// Has `write` make the file `name`, at the temporary path that it is given.
    pub fn write_with<T>(&mut self, name: impl AsRef<Path>, write: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        let outcome = write(&self.temporary.path().join(&name)).map_err(|error| self.under_real_name(error))?;
        self.names.push(name.as_ref().to_owned());
        Ok(outcome)
    }

    /// Has `write` fill a folder below this one, at a temporary destination. It gives the names of the files it made.
    pub fn write_folder(
        &mut self,
        name: impl AsRef<Path>,
        write: impl FnOnce(&Destination) -> Result<Vec<PathBuf>>,
    ) -> Result<Vec<PathBuf>> {
        let folder = self.temporary.path().join(&name);
        let destination = Destination { folder, inputs: Vec::new(), replace: true, earlier: Vec::new() };
        let files = write(&destination).map_err(|error| self.under_real_name(error))?;
        self.names.extend(files.iter().map(|file| name.as_ref().join(file)));
        Ok(files)
    }

    fn under_real_name(&self, error: Error) -> Error {
        let Error::File { path, cause } = error else { return error };
        let real = path.strip_prefix(self.temporary.path()).map(|name| self.folder.join(name)).ok();
        Error::File { path: real.unwrap_or(path), cause }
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

    /// Stages one file. An error names it as it would have been called.
    pub fn write(
        &mut self,
        name: impl AsRef<Path>,
        contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<()> {
        let mut output = self.create(name.as_ref())?;
        contents(&mut output).and_then(|()| output.flush()).in_file(&self.folder.join(name))
    }

    /// Stages indented JSON, with a newline at its end.
    pub fn write_json(&mut self, name: impl AsRef<Path>, value: &impl serde::Serialize) -> Result<()> {
        self.write(name, |output| {
            serde_json::to_writer_pretty(&mut *output, value)?;
            writeln!(output)
        })
    }

    /// The files written so far, within the folder.
    pub fn names(&self) -> &[PathBuf] {
        &self.names
    }

    /// Gives every file its real name.
    pub fn commit(self) -> Result<()> {
        self.commit_with(None)
    }

    /// Also removes the files called `stale`.
    pub fn commit_without(mut self, stale: &[PathBuf]) -> Result<()> {
        self.stale = stale.to_vec();
        self.commit()
    }

    /// Commits these files and any `others` as one set. All the old files leave before the first new one comes, so that
    /// not even a kill leaves a mix; and after a failure they come back.
    pub fn commit_with(self, others: impl IntoIterator<Item = Self>) -> Result<()> {
        let others = Vec::from_iter(others);
        if let ([name], [], [], []) = (&self.names[..], &self.stale[..], &self.earlier[..], &others[..]) {
            let path = self.folder.join(name);
            return fs::rename(self.temporary.path().join(name), &path).in_file(&path);
        }
        let parts: Vec<Self> = [self].into_iter().chain(others).collect();
        // In one order, so that two jobs never wait for each other.
        let folders = parts.iter().map(|part| or_current(&part.folder).canonicalize().in_file(&part.folder));
        let folders = folders.collect::<Result<BTreeSet<_>>>()?;
        let _locks = folders.iter().map(|folder| Lock::wait(&folder.join(LOCK))).collect::<Result<Vec<_>>>()?;
        let mut earlier = parts.iter().flat_map(|part| &part.earlier);
        if let Some(changed) = earlier.find(|state| FileState::of(&state.path) != **state) {
            let cause = "another run has changed this since this one began, so nothing was written; give each run its own output";
            return Err(Error::file(&changed.path, cause));
        }

        let mut moves = Vec::new();
        for part in &parts {
            moves.extend(part.departures()?);
        }
        for part in &parts {
            moves.extend(part.arrivals()?);
        }
        for (done, step) in moves.iter().enumerate() {
            if let Err(error) = fs::rename(&step.from, &step.to) {
                for step in moves[..done].iter().rev() {
                    // The first error is the one to report.
                    let _ = fs::rename(&step.to, &step.from);
                }
                return Err(error).in_file(&step.result);
            }
        }
        Ok(())
    }

    /// The moves that set the old files aside.
    fn departures(&self) -> Result<Vec<Move>> {
        let aside = tempfile::tempdir_in(self.temporary.path()).in_file(&self.folder)?.keep();
        let paths: BTreeSet<PathBuf> =
            self.names.iter().chain(&self.stale).map(|name| self.folder.join(name)).collect();
        let old = paths.into_iter().filter(|path| path.symlink_metadata().is_ok_and(|found| !found.is_dir()));
        let set_aside = |(index, path): (usize, PathBuf)| Move {
            from: path.clone(),
            to: aside.join(index.to_string()),
            result: path,
        };
        Ok(old.enumerate().map(set_aside).collect())
    }

    /// The moves that bring the new files in. Their folders are made.
    fn arrivals(&self) -> Result<Vec<Move>> {
        let bring_in = |name: &PathBuf| {
            let result = self.folder.join(name);
            let (folder, _) = split(&result)?;
            fs::create_dir_all(folder).in_file(folder)?;
            Ok(Move { from: self.temporary.path().join(name), to: result.clone(), result })
        };
        BTreeSet::from_iter(&self.names).into_iter().map(bring_in).collect()
    }
}

struct Move {
    from: PathBuf,
    to: PathBuf,
    /// The path that the user knows.
    result: PathBuf,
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
    fn a_disk_that_is_too_small_is_named_before_its_folder_is_made() {
        let root = tempfile::tempdir().unwrap();
        let destination = Destination::new(&root.path().join("new/out"), &["a"], &[], false).unwrap();
        assert!(destination.check_space(1000).is_ok());
        assert!(destination.check_space(u64::MAX).unwrap_err().to_string().contains("out: the results need about"));
    }

    #[test]
    fn of_two_runs_on_one_output_the_first_to_finish_stands() {
        const NAMES: [&str; 3] = ["a", "b", "below/c"];
        let folder = tempfile::tempdir().unwrap();
        for replace in [false, true] {
            let staged = ["one", "other"].map(|run| {
                let mut staged = Destination::new(folder.path(), &NAMES, &[], replace).unwrap().stage().unwrap();
                for name in NAMES {
                    let text = format!("{run} {replace}");
                    let write = |path: &Path| write_atomically(path, |output| output.write_all(text.as_bytes()));
                    staged.write_with(name, write).unwrap();
                }
                staged
            });
            let outcomes = std::thread::scope(|scope| {
                staged.map(|staged| scope.spawn(|| staged.commit())).map(|run| run.join().unwrap())
            });
            let (winner, refusal) = match outcomes {
                [Ok(()), Err(refusal)] => ("one", refusal),
                [Err(refusal), Ok(())] => ("other", refusal),
                both => panic!("{both:?}"),
            };
            assert!(refusal.to_string().contains("another run"));
            for name in NAMES {
                assert_eq!(fs::read_to_string(folder.path().join(name)).unwrap(), format!("{winner} {replace}"));
            }
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), NAMES.len());
        }
    }

    #[test]
    fn files_in_two_folders_are_replaced_together_or_not_at_all() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let [first, second] = folders.each_ref().map(|folder| {
            fs::write(folder.path().join("a"), b"old").unwrap();
            let mut staged = Destination::new(folder.path(), &["a"], &[], true).unwrap().stage().unwrap();
            staged.write("a", |output| output.write_all(b"new")).unwrap();
            staged
        });
        fs::remove_file(second.temporary.path().join("a")).unwrap();
        assert!(first.commit_with(Some(second)).is_err());
        assert_eq!(folders.map(|folder| fs::read(folder.path().join("a")).unwrap()), [b"old"; 2]);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_folder_that_cannot_be_written_is_refused_before_the_work() {
        // Not even root can make files here.
        let refusal = Destination::new(Path::new("/proc/results"), &["fa"], &[], true).unwrap_err();
        assert!(refusal.to_string().starts_with("/proc/results: the results cannot be written here"));
    }

    #[test]
    fn results_are_replaced_only_on_request_and_inputs_never() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fa");
        fs::write(&path, b"old").unwrap();
        assert_eq!(Destination::check_file(&path, &[], false).unwrap_err().remedy(), Some(Remedy::ReplaceOutput));
        assert!(Destination::check_file(&path, &[], true).is_ok());
        assert!(Destination::check_file(&path, &[&path], true).unwrap_err().to_string().contains("input"));
    }
}

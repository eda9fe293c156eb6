use std::collections::BTreeMap;
use std::fs;
use std::sync::{Arc, OnceLock};

use super::*;
use crate::diffusion::Origin;
use crate::formats::MapWriter;
use crate::formats::bids::find_people;
use crate::progress::Event;
use crate::testing::{BUILTIN, sample_at_2_mm};

const FIRST_VISIT: &str = "sub-a/ses-1/anat/sub-a_ses-1_T1w.nii";

/// A dataset and its derivative.
struct Folders {
    dataset: tempfile::TempDir,
    output: tempfile::TempDir,
}

impl Folders {
    fn new() -> Self {
        Self { dataset: tempfile::tempdir().unwrap(), output: tempfile::tempdir().unwrap() }
    }

    fn input(&self, name: &str) -> PathBuf {
        let path = self.dataset.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn batch(&self, voxel_size_mm: f64) -> Batch<'_> {
        let batch = Batch {
            dataset: self.dataset.path(),
            output: self.output.path(),
            model: &BUILTIN,
            options: Options { prior_only: true, voxel_size_mm: Some(voxel_size_mm), ..Options::default() },
            convention: Convention::default(),
            space: Space::Native,
            tables: false,
            sessions: Vec::new(),
            force: false,
        };
        batch.describe_dataset().unwrap();
        batch
    }

    fn person(&self) -> Person {
        find_people(self.dataset.path()).unwrap().remove(0)
    }

    fn process(&self, voxel_size_mm: f64) -> Result<Status> {
        self.batch(voxel_size_mm).process(&self.person(), &Progress::silent())
    }

    /// Every file of the derivative.
    fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let mut files = BTreeMap::new();
        let mut folders = vec![self.output.path().to_owned()];
        while let Some(folder) = folders.pop() {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_dir() {
                    folders.push(path);
                } else {
                    files.insert(path.clone(), fs::read(path).unwrap());
                }
            }
        }
        files
    }

    /// The status and the scan of each row.
    fn rows(&self) -> Vec<String> {
        let table = fs::read_to_string(self.output.path().join("summary.tsv")).unwrap();
        table.lines().skip(1).map(|row| row.split('\t').skip(1).take(2).collect::<Vec<_>>().join(" ")).collect()
    }
}

/// Stops a job once this share of it is done.
fn cancelled_after(share: f32) -> Progress {
    let handle = Arc::new(OnceLock::<Progress>::new());
    let stopper = handle.clone();
    let listener = move |event| {
        if matches!(event, Event::Step { done, .. } if done > share) {
            stopper.get().unwrap().cancel();
        }
    };
    handle.get_or_init(|| Progress::new(listener)).clone()
}

#[test]
fn finished_results_outlive_whatever_does_not_replace_them_whole() {
    let folders = Folders::new();
    let t1 = folders.input(FIRST_VISIT);
    let head = sample_at_2_mm();
    let (mut writer, name) = MapWriter::single_file(&t1, Convention::default(), Origin::Measured).unwrap();
    writer.frames(&name, "T1w", head.grid, &[head.data]).unwrap();
    writer.commit().unwrap();
    let content = fs::read(&t1).unwrap();
    assert_eq!(folders.process(5.0).unwrap(), Status::Done);
    assert_eq!(folders.rows(), ["done sub-a_ses-1_T1w.nii"]);
    let finished = folders.files();

    // By then the new maps are written, and the report is not.
    let stopped = folders.batch(6.0).process(&folders.person(), &cancelled_after(0.87));
    assert!(matches!(stopped, Err(Error::Cancelled)));
    assert!(folders.files() == finished, "after an interrupted rerun");

    fs::write(&t1, "/annex/objects/SHA256E-s1--0.nii").unwrap();
    assert_eq!(folders.process(5.0).unwrap(), Status::DoneBefore);
    assert!(folders.process(6.0).unwrap_err().to_string().contains("its content is not here"));
    assert!(folders.files() == finished, "after the content was dropped");

    fs::remove_file(&t1).unwrap();
    assert_eq!(folders.process(6.0).unwrap(), Status::DoneBefore);
    assert!(folders.files() == finished, "after the scan left the dataset");

    fs::write(&t1, "Another file, and no image").unwrap();
    assert!(folders.process(5.0).is_err());
    assert_eq!(folders.rows(), ["failed n/a"]);
    fs::write(&t1, &content).unwrap();
    assert_eq!(folders.process(5.0).unwrap(), Status::Done);
    assert!(folders.files() == finished, "after a failed rerun was undone");

    fs::write(folders.input("sub-a/ses-1/anat/sub-a_ses-1_FLAIR.nii"), "A new input").unwrap();
    assert_eq!(folders.batch(5.0).reason_to_process(&folders.person()), Some("the input changed"));
    let mut without_flair = folders.batch(5.0);
    without_flair.options.no_flair = true;
    assert_eq!(without_flair.reason_to_process(&folders.person()), None);

    fs::remove_file(&t1).unwrap();
    fs::write(folders.input("sub-a/ses-2/anat/sub-a_ses-2_T1w.nii"), &content).unwrap();
    assert_eq!(folders.process(6.0).unwrap(), Status::Done);
    assert_eq!(folders.rows(), ["done sub-a_ses-1_T1w.nii", "done sub-a_ses-2_T1w.nii"]);
    let first_visit = folders.output.path().join("sub-a/ses-1");
    let of_first_visit = |mut files: BTreeMap<PathBuf, Vec<u8>>| {
        files.retain(|path, _| path.starts_with(&first_visit));
        files
    };
    assert!(of_first_visit(folders.files()) == of_first_visit(finished), "after the next visit");

    fs::remove_dir_all(&first_visit).unwrap();
    assert_eq!(folders.process(6.0).unwrap(), Status::Done);
    assert_eq!(folders.rows(), ["done sub-a_ses-2_T1w.nii"]);
}

#[test]
#[cfg(unix)]
fn a_mask_that_was_not_fetched_fails_its_scan_and_another_session_does_not_hide_that() {
    let folders = Folders::new();
    fs::write(folders.input(FIRST_VISIT), "A T1w").unwrap();
    std::os::unix::fs::symlink("absent", folders.input("sub-a/ses-1/anat/sub-a_ses-1_desc-lesion_mask.nii")).unwrap();
    let failure = folders.process(5.0).unwrap_err().to_string();
    assert!(failure.contains("desc-lesion_mask.nii: its content is not here"), "{failure}");

    let other_session = Batch { sessions: vec!["2".to_owned()], ..folders.batch(5.0) };
    other_session.process(&folders.person(), &Progress::silent()).unwrap();
    assert_eq!(folders.rows(), ["failed n/a"]);
}

//! A study as a DICOM series for the hospital's archive. It needs no graphics adapter.

mod slices;

use std::path::{Path, PathBuf};

use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, Result, fail};
use crate::formats::Destination;
use crate::formats::dicom::{DerivedSeries, SourceSeries};
use crate::progress::Progress;
use crate::report::follows_t1;
use crate::study::{Scan, Study, Tracing, Tracking};
use crate::track::Bundle;
use slices::Stack;

/// What every front says of an export.
pub const CARRIES_IDENTITY: &str =
    "Unlike every other output, these files carry the patient's name, ID and date of birth, from the T1w";

/// What to export, and where to.
pub struct Export<'a> {
    pub source: SourceSeries,
    pub bundles: &'a [Bundle],
    pub folder: &'a Path,
    /// Whether an earlier export there may be lost.
    pub replace: bool,
}

/// The series that a scan was read from, by its `number` if it was opened by one. Fails unless that was DICOM.
pub fn source_of(scan: &Scan, number: Option<u32>) -> Result<SourceSeries> {
    let Some(visit) = &scan.identity else {
        return Err(Error::file(&scan.path, "this T1w is not DICOM, so there is no patient or study to export to"));
    };
    SourceSeries::read(&scan.path, number, visit)
}

/// The names of an earlier export's files in a folder.
pub fn earlier_files(folder: &Path) -> Vec<PathBuf> {
    let is_ours = |name: &PathBuf| {
        let number = name.to_str().and_then(|name| name.strip_prefix("dtisynth-")?.strip_suffix(".dcm")?.parse().ok());
        number.is_some_and(|number| file_name(number) == *name)
    };
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name().into()).filter(is_ours).collect()
}

fn file_name(number: usize) -> PathBuf {
    format!("dtisynth-{number:04}.dcm").into()
}

impl Export<'_> {
    /// Writes the active set over the T1w, whole or not at all.
    pub fn write(&self, study: &Study, progress: &Progress) -> Result<()> {
        let mut study = study.alone(study.active);
        let Some((set, scan)) = study.active().filter(|set| set.tensors().is_some()).zip(study.t1.as_ref()) else {
            fail!("there are no tensors over a T1w to export");
        };
        if !follows_t1(set, scan)? {
            fail!("the results do not match this T1w: they may be another person's, or not aligned with it");
        }
        if !self.bundles.is_empty() && !set.has_bundles() {
            fail!("no brain was recognised in the results, so they have no bundles");
        }
        let notice = match set.origin {
            Origin::Synthetic => SYNTHETIC_NOTICE,
            Origin::Measured | Origin::Unknown => "Research software, not for diagnosis",
        };
        let comments = [vec![notice.to_owned()], crate::warning::sentences(&set.provenance.warnings)].concat();
        let description = format!("{notice}: colour FA");
        let now = chrono::Local::now().naive_local();
        let series = DerivedSeries::new(&self.source, &description, &comments.join("\r\n"), now);

        let tracking = Tracking::Bundles { bundles: self.bundles.to_vec(), visible: true };
        for change in study.track(&tracking, Tracing::default(), &progress.part(0.0, 0.3))? {
            study.apply(change);
        }
        let stack = Stack::of(study.scene(0), &study.sets[0].bundles(), notice);
        let names: Vec<PathBuf> = (1..=stack.count()).map(file_name).collect();
        let earlier = earlier_files(self.folder);
        let mut staged = Destination::new(self.folder, &[&names[..], &earlier].concat(), &[], self.replace)?.stage()?;
        for (index, name) in names.iter().enumerate() {
            progress.step("Drawing the slices", 0.3 + 0.7 * index as f32 / names.len() as f32)?;
            let slice = stack.slice(index)?;
            staged.write(name, |output| series.write(index + 1, slice, output))?;
        }
        staged.commit_without(&earlier)
    }
}

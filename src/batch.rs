//! A whole BIDS dataset, person by person. Any number of copies may share one output folder.

use std::fs::{File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use glam::UVec2;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::diffusion::{Manifold, Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, InFile, Result, plain_text};
use crate::formats::bids::{Person, lesion_beside};
use crate::formats::{
    Convention, Destination, MapWriter, Provenance, read_scalar, read_text, without_image_extension, write_atomically,
};
use crate::load::layers_of;
use crate::model::Model;
use crate::progress::Progress;
use crate::render::{Data, Layer, Role, Scene, quality_picture, save_picture};
use crate::synth::{Extent, Lesion, Options, synthesize};
use crate::volume::statistics::mean;

const RECORD_VERSION: u32 = 1;

pub struct Batch<'a> {
    pub dataset: &'a Path,
    pub output: &'a Path,
    pub model: &'a Model,
    pub options: Options,
    pub convention: Convention,
    /// Redo people who are finished.
    pub force: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Status {
    Done,
    DoneBefore,
    /// Another copy is working on this person.
    Busy,
}

/// What the summary says of one person. `sub-X/sub-X_record.json` holds it once they are finished, and
/// `sub-X/sub-X_failure.json` if they failed.
#[derive(Default, Serialize, Deserialize)]
struct Record {
    version: u32,
    scans: Vec<ScanRecord>,
    error: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
struct ScanRecord {
    t1: String,
    brain_ml: f64,
    mean_fa: Option<f64>,
    template_correlation: f32,
    warnings: Vec<String>,
    /// Absent from records of the first release, and where the model has no tissue networks.
    abnormal_ml: Option<f64>,
}

impl Batch<'_> {
    pub fn describe_dataset(&self) -> Result<()> {
        let description = json!({
            "Name": format!("Diffusion maps predicted from T1w images. {SYNTHETIC_NOTICE}"),
            "BIDSVersion": "1.9.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{ "Name": "dtisynth", "Version": env!("CARGO_PKG_VERSION"), "Description": format!("Model: {}", self.model.name) }],
        });
        let path = self.output.join("dataset_description.json");
        if self
            .output
            .canonicalize()
            .ok()
            .is_some_and(|output| self.dataset.canonicalize().is_ok_and(|dataset| dataset == output))
        {
            return Err(Error::file(
                self.output,
                "the results need a folder of their own, such as derivatives/dtisynth",
            ));
        }
        match read_text(&path) {
            Ok(text) if text.contains("dtisynth") => Ok(()),
            Ok(_) => Err(Error::file(&path, "it describes another dataset; the results need a folder of their own")),
            Err(_) => write_json(&path, &description),
        }
    }

    pub fn process(&self, person: &Person, progress: &Progress) -> Result<Status> {
        // The system lifts a lock when its process ends, so a killed copy never blocks a later one.
        let lock = self.lock_file(&person.name)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(Status::Busy),
            // On a file system without locks two copies may do the same work, and still write whole files.
            Ok(()) | Err(TryLockError::Error(_)) => {}
        }
        let [finished, failed] = record_paths(self.output, &person.name);
        if finished.exists() && !self.force {
            return Ok(Status::DoneBefore);
        }
        let scans = match &person.t1s[..] {
            [] => Err(Error::file(&self.dataset.join(&person.name), "there is no anat/*_T1w image")),
            t1s => t1s
                .iter()
                .enumerate()
                .map(|(index, t1)| self.process_scan(t1, &progress.share(index, t1s.len())))
                .collect(),
        };
        let record = Record { version: RECORD_VERSION, ..Record::default() };
        match scans {
            Ok(scans) => {
                write_json(&finished, &Record { scans, ..record })?;
                let _ = std::fs::remove_file(failed);
                Ok(Status::Done)
            }
            Err(Error::Cancelled) => Err(Error::Cancelled),
            Err(error) => {
                let cause = error.to_string().replace(&*self.dataset.join("").to_string_lossy(), "");
                write_json(&failed, &Record { error: Some(cause), ..record })?;
                Err(error)
            }
        }
    }

    fn process_scan(&self, path: &Path, progress: &Progress) -> Result<ScanRecord> {
        let (progress, warnings) = progress.recording();
        let relative = path.strip_prefix(self.dataset).unwrap_or(path);
        let stem = without_image_extension(relative).file_name().unwrap_or_default().to_string_lossy().into_owned();
        let entities = stem.trim_end_matches("_T1w");
        let folder = self.output.join(relative.ancestors().nth(2).unwrap_or(Path::new("")));

        let t1 = read_scalar(path, &progress)?;
        let lesion = lesion_beside(path).map(|path| Lesion::open(&path, &progress)).transpose()?;
        let synthesis =
            synthesize(&t1, self.model, &Options { lesion, ..self.options.clone() }, &progress.part(0.0, 0.8))
                .in_file(path)?;
        let maps = &synthesis.maps;
        let provenance = Provenance::new(
            &relative.file_name().unwrap_or_default().to_string_lossy(),
            self.options.method(),
            Some(&self.model.name),
            &warnings,
        );
        let destination = Destination::new(&folder.join("dwi"), &[] as &[&str], &[], true)?;
        let mut writer = MapWriter::new(&destination, self.convention, Origin::Synthetic, provenance.clone())?
            .with_bids_names(entities);
        writer.diffusion_maps(maps, &progress.part(0.8, 1.0))?;
        writer.commit()?;

        let mut scene = Scene::default();
        scene.add([Layer::new("T1w", Role::T1, Data::Image(Arc::new(t1)), Origin::Measured)]);
        scene.add(layers_of(maps));
        let picture = quality_picture(&scene, &maps.support, UVec2::new(1260, 720))?;
        save_picture(&picture, &folder.join("figures").join(format!("{entities}_desc-qc_dwimap.png")))?;
        let fa =
            maps.tensors.as_ref().map(|tensors| tensors.map(Manifold::anisotropy).into()).or_else(|| maps.fa.clone());
        Ok(ScanRecord {
            t1: provenance.input,
            brain_ml: maps.support.len() as f64 * maps.support.grid.voxel_volume_mm3() / 1000.0,
            mean_fa: fa.and_then(|fa| mean(fa.values.iter().copied())),
            template_correlation: synthesis.anatomy.fit.correlation,
            warnings: provenance.warnings,
            abnormal_ml: Extent::of(&synthesis.anatomy).map(Extent::total_ml),
        })
    }

    /// Rewrites `summary.tsv` from the record of everyone in the output folder, whichever copy made it.
    pub fn write_summary(&self) -> Result<PathBuf> {
        let lock = self.lock_file("summary")?;
        let _ = lock.lock();
        let entries = std::fs::read_dir(self.output).in_file(self.output)?.flatten();
        let mut people: Vec<String> = entries
            .map(|entry| entry.file_name().to_string_lossy().into_owned())
            .filter(|name| name.starts_with("sub-"))
            .collect();
        people.sort();
        let mut rows = vec![
            ["participant_id", "status", "t1w", "brain_ml", "mean_fa", "template_correlation", "notes", "abnormal_ml"]
                .map(str::to_owned),
        ];
        for person in people {
            let read = |path: &PathBuf| serde_json::from_str::<Record>(&read_text(path).ok()?).ok();
            let Some(record) = record_paths(self.output, &person).iter().find_map(read) else { continue };
            rows.extend(record.error.map(|error| [&person, "failed", "", "", "", "", &error, ""].map(str::to_owned)));
            rows.extend(record.scans.into_iter().map(|scan| {
                let (volume, fa) =
                    (format!("{:.0}", scan.brain_ml), scan.mean_fa.map(|fa| format!("{fa:.3}")).unwrap_or_default());
                [
                    person.clone(),
                    "done".to_owned(),
                    scan.t1,
                    volume,
                    fa,
                    format!("{:.2}", scan.template_correlation),
                    scan.warnings.join("; "),
                    scan.abnormal_ml.map(|volume| format!("{volume:.1}")).unwrap_or_default(),
                ]
            }));
        }
        let path = self.output.join("summary.tsv");
        write_atomically(&path, |output| {
            rows.iter()
                .try_for_each(|row| writeln!(output, "{}", row.each_ref().map(|text| table_cell(text)).join("\t")))
        })?;
        Ok(path)
    }

    fn lock_file(&self, name: &str) -> Result<File> {
        let folder = self.output.join(".locks");
        std::fs::create_dir_all(&folder).and_then(|()| File::create(folder.join(name))).in_file(&folder)
    }
}

fn record_paths(output: &Path, person: &str) -> [PathBuf; 2] {
    ["record", "failure"].map(|kind| output.join(person).join(format!("{person}_{kind}.json")))
}

fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_atomically(path, |output| Ok(serde_json::to_writer_pretty(output, value)?))
}

/// Text that cannot break a row, open a quotation, or be taken for a formula by a spreadsheet.
fn table_cell(text: &str) -> String {
    let text = plain_text(text).replace('"', "'");
    match text.chars().next() {
        None => "n/a".to_owned(),
        Some('=' | '+' | '-' | '@') => format!("'{text}"),
        Some(_) => text,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn table_cells_stay_plain_text() {
        assert_eq!(["", "=cmd()", "a\tb\n\"c\""].map(super::table_cell), ["n/a", "'=cmd()", "a\u{fffd}b\u{fffd}'c'"]);
    }
}

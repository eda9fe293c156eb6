//! A whole BIDS dataset, person by person. Any number of copies may share one output folder.

mod derivative;
mod record;

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use glam::UVec2;

use crate::diffusion::{Manifold, Origin};
use crate::error::{Error, InFile, Result};
use crate::formats::bids::{Person, entities_of, lesion_beside, session_of};
use crate::formats::{Convention, Destination, ImageFile, MapWriter, bids_stem, file_name, is_our_image, read_text};
use crate::load::layers_of;
use crate::model::Model;
use crate::progress::Progress;
use crate::render::{Data, Layer, Role, Scene, quality_picture, save_picture};
use crate::report::{Report, Style};
use crate::study::{Scan, Study};
use crate::synth::{Extent, Options};
use crate::volume::statistics::mean;
use record::{Recipe, Record, ScanRecord, model_checksum, sha256_of};

const OUTPUTS_ARE_GONE: &str = "some outputs are gone";
const PICTURE_SIZE: UVec2 = UVec2::new(1260, 720);

pub struct Batch<'a> {
    pub dataset: &'a Path,
    pub output: &'a Path,
    pub model: &'a Model,
    pub options: Options,
    pub convention: Convention,
    /// Only the scans of these sessions, without `ses-`; all if there are none.
    pub sessions: Vec<String>,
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

/// What is left to do for one person.
struct Plan<'a> {
    /// The scans to synthesize, each with the reason.
    wanted: Vec<(&'a Path, &'static str)>,
    /// The records of scans that stay as they are.
    kept: Vec<ScanRecord>,
    /// Those of the scans that are to be redone, or are no longer in the dataset.
    outdated: Vec<ScanRecord>,
    is_recorded_as_finished: bool,
}

impl Plan<'_> {
    /// Why there is anything to do.
    fn reason(&self) -> Option<&'static str> {
        match self.wanted.first() {
            Some((_, reason)) => Some(reason),
            None if !self.outdated.is_empty() => Some("a scan left the dataset"),
            None => (!self.is_recorded_as_finished).then_some("not done yet"),
        }
    }
}

impl Batch<'_> {
    pub fn describe_dataset(&self) -> Result<()> {
        derivative::check_folder(self.dataset, self.output)?;
        derivative::describe(self.output, &self.model.name)
    }

    /// Why [`Self::process`] would work on this person. Nothing is written.
    pub fn reason_to_process(&self, person: &Person) -> Option<&'static str> {
        self.plan(person).reason()
    }

    pub fn process(&self, person: &Person, progress: &Progress) -> Result<Status> {
        // The system lifts a lock when its process ends, so a killed copy never blocks a later one.
        let lock = self.lock_file(&person.name)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(Status::Busy),
            // On a file system without locks two copies may do the same work, and still write whole files.
            Ok(()) | Err(TryLockError::Error(_)) => {}
        }
        let plan = self.plan(person);
        if plan.reason().is_none() {
            return Ok(Status::DoneBefore);
        }
        let Plan { wanted, kept: mut scans, outdated, .. } = plan;
        let mut failure = None;
        if person.t1s.is_empty() {
            failure = Some(Error::file(&self.dataset.join(&person.name), "there is no anat/*_T1w or *_UNIT1 image"));
        }
        for (index, &(t1, reason)) in wanted.iter().enumerate() {
            if outdated.iter().any(|scan| scan.t1 == file_name(t1)) {
                progress.note(format!("Redoing {}: {reason}", file_name(t1)));
                // Were this run killed, the earlier record must not vouch for the files that it had replaced by then.
                Record::write(self.output, &person.name, scans.clone(), Some("the run was interrupted".to_owned()))?;
            }
            match self.process_scan(t1, &progress.share(index, wanted.len())) {
                Ok(scan) => scans.push(scan),
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        scans.sort_by_key(|scan| person.t1s.iter().position(|t1| file_name(t1) == scan.t1));
        if let Some(error) = failure {
            let cause = error.to_string().replace(&*self.dataset.join("").to_string_lossy(), "");
            Record::write(self.output, &person.name, scans, Some(cause))?;
            return Err(error);
        }
        self.remove_outputs(&person.name, &outdated, &scans)?;
        Record::write(self.output, &person.name, scans, None)?;
        derivative::name_model(self.output, &self.model.name)?;
        Ok(Status::Done)
    }

    fn plan<'a>(&self, person: &'a Person) -> Plan<'a> {
        let record = Record::read(self.output, &person.name);
        let is_recorded_as_finished = record.as_ref().is_some_and(|record| record.error.is_none());
        let (mut wanted, mut kept, mut outdated) = (Vec::new(), Vec::new(), record.unwrap_or_default().scans);
        for t1 in &person.t1s {
            let earlier = outdated.iter().position(|scan| scan.t1 == file_name(t1));
            let is_chosen =
                self.sessions.is_empty() || session_of(t1).is_some_and(|name| self.sessions.contains(&name));
            let reason = match earlier {
                _ if !is_chosen => None,
                None => Some("not done yet"),
                Some(_) if self.force => Some("--force was given"),
                Some(index) => self.change_since(&outdated[index], t1),
            };
            match (reason, earlier) {
                (Some(reason), _) => wanted.push((t1.as_path(), reason)),
                (None, Some(index)) => kept.push(outdated.remove(index)),
                (None, None) => {}
            }
        }
        Plan { wanted, kept, outdated, is_recorded_as_finished }
    }

    /// Why a scan's earlier results are not those that are asked for now.
    fn change_since(&self, scan: &ScanRecord, t1: &Path) -> Option<&'static str> {
        let Some(earlier) = &scan.recipe else { return self.change_since_first_release(t1) };
        let Ok(recipe) = self.recipe(t1) else { return Some("the input cannot be read") };
        let is_whole = scan.outputs.iter().all(|path| self.output.join(path).is_file());
        recipe.change_from(earlier).or((!is_whole).then_some(OUTPUTS_ARE_GONE))
    }

    /// The first release recorded neither recipe nor outputs, so its files have to speak for themselves. A record that
    /// was kept without any of them is taken at its word, as it was then; and a newer built-in model is no reason to
    /// redo a cohort unasked.
    fn change_since_first_release(&self, t1: &Path) -> Option<&'static str> {
        let folder = self.output.join(self.session_folder(t1));
        if !["dwi", "figures"].iter().any(|name| folder.join(name).exists()) {
            return None;
        }
        let path =
            |map: &str, ending| folder.join("dwi").join(format!("{}.{ending}", bids_stem(&entities_of(t1), map)));
        let targets = self.options.targets(self.model).unwrap_or_default();
        // It wrote a synthesis's own maps as a fit's are written, with none of those that came later.
        let names = MapWriter::file_names(&targets, Origin::Measured);
        if names.iter().filter_map(|name| name.split_once('.')).any(|(map, ending)| !path(map, ending).is_file()) {
            return Some(OUTPUTS_ARE_GONE);
        }
        let sidecar: serde_json::Value = serde_json::from_str(&read_text(&path("mask", "json")).ok()?).ok()?;
        let model = sidecar["Model"].as_str()?;
        let are_built_in = [model, &self.model.name].iter().all(|name| name.starts_with("builtin "));
        let grid_of = |path: &Path| ImageFile::open(path, &Progress::silent()).map(|image| image.header.grid).ok();
        let grid = grid_of(t1).map(|grid| self.options.voxel_size_mm.map_or(grid, |size| grid.with_spacing(size)));
        if !are_built_in && model_checksum(model) != model_checksum(&self.model.name) {
            Some("the model changed")
        } else if sidecar["Method"] != self.options.method() || sidecar["Convention"] != self.convention.name() {
            Some("the options changed")
        } else {
            let is_same = grid.zip(grid_of(&path("mask", "nii.gz"))).is_some_and(|(now, then)| now.matches(&then));
            (!is_same).then_some("the input or the voxel size changed")
        }
    }

    fn recipe(&self, t1: &Path) -> Result<Recipe> {
        Ok(Recipe {
            t1_sha256: sha256_of(t1)?,
            lesion_sha256: lesion_beside(t1).as_deref().map(sha256_of).transpose()?,
            model: self.model.name.clone(),
            odfs: self.options.odfs,
            voxel_size_mm: self.options.voxel_size_mm,
            prior_only: self.options.prior_only,
            convention: self.convention,
        })
    }

    /// Such as `sub-01/ses-1`, in the dataset and in the output alike.
    fn session_folder<'a>(&self, t1: &'a Path) -> &'a Path {
        t1.strip_prefix(self.dataset).unwrap_or(t1).ancestors().nth(2).unwrap_or(Path::new(""))
    }

    fn process_scan(&self, path: &Path, progress: &Progress) -> Result<ScanRecord> {
        let (recipe, entities, session) = (self.recipe(path)?, entities_of(path), self.session_folder(path));
        let mut scan = Scan::open(path, None, progress)?;
        if let Some(lesion) = lesion_beside(path) {
            scan.open_lesion(&lesion, progress)?;
        }
        let results = scan.synthesize(self.model, &self.options, &progress.part(0.0, 0.6))?;
        let maps = &results.maps;
        let destination = Destination::new(&self.output.join(session).join("dwi"), &[] as &[&str], &[], true)?;
        let mut writer = MapWriter::new(&destination, self.convention, Origin::Synthetic, results.provenance.clone())?
            .with_bids_names(&entities);
        results.write(&mut writer, &progress.part(0.6, 0.7))?;
        let mut outputs: Vec<PathBuf> = writer.names().iter().map(|name| session.join("dwi").join(name)).collect();
        writer.commit()?;

        let mut scene = Scene::default();
        scene.add([Layer::new("T1w", Role::T1, Data::Image(scan.image.clone()), Origin::Measured)]);
        scene.add(layers_of(maps));
        let picture = session.join("figures").join(format!("{entities}_desc-qc_dwimap.png"));
        save_picture(&quality_picture(&scene, &maps.support, PICTURE_SIZE)?, &self.output.join(&picture))?;
        outputs.push(picture);

        let fa =
            maps.tensors.as_ref().map(|tensors| tensors.map(Manifold::anisotropy).into()).or_else(|| maps.fa.clone());
        let mut record = ScanRecord {
            t1: file_name(path),
            brain_ml: maps.support.len() as f64 * maps.support.grid.voxel_volume_mm3() / 1000.0,
            mean_fa: fa.and_then(|fa| mean(fa.values.iter().copied())),
            template_correlation: results.findings.map_or(0.0, |findings| findings.fit.correlation),
            warnings: results.provenance.warnings.clone(),
            abnormal_ml: results.findings.and_then(|findings| findings.extent).map(Extent::total_ml),
            recipe: Some(recipe),
            outputs,
            finding: None,
        };
        let page = session.join(format!("{entities}_report.html"));
        let (progress, style) = (progress.part(0.7, 1.0), Style { label: Some(entities), ..Style::default() });
        let study = Study::of_results(scan, results, &progress.part(0.0, 0.3));
        match study.and_then(|study| Report::of(&study, &style, &progress.part(0.3, 1.0))) {
            Ok(report) => {
                report.save(&self.output.join(&page))?;
                record.outputs.push(page);
                record.finding = Some(report.summary().to_owned()).filter(|line| !line.is_empty());
            }
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            // The maps are whole, and a rerun would fare no better.
            Err(error) => {
                let warning = format!("no report could be made: {}", error.cause());
                progress.warn(&warning);
                record.warnings.push(warning);
            }
        }
        Ok(record)
    }

    /// Removes what `outdated` scans wrote and no `current` one has, but for an image that someone has since replaced.
    fn remove_outputs(&self, person: &str, outdated: &[ScanRecord], current: &[ScanRecord]) -> Result<()> {
        let is_current = |path: &PathBuf| current.iter().any(|scan| scan.outputs.contains(path));
        for path in outdated.iter().flat_map(|scan| scan.outputs_of(person)).filter(|path| !is_current(path)) {
            let path = self.output.join(path);
            if path.is_file() && (!file_name(&path).ends_with(".nii.gz") || is_our_image(&path)) {
                std::fs::remove_file(&path).in_file(&path)?;
            }
        }
        Ok(())
    }

    pub fn write_summary(&self) -> Result<PathBuf> {
        let lock = self.lock_file("summary")?;
        // Without locks the table is still whole, if perhaps a person behind.
        let _ = lock.lock();
        derivative::write_summary(self.output)
    }

    fn lock_file(&self, name: &str) -> Result<File> {
        let folder = self.output.join(".locks");
        std::fs::create_dir_all(&folder).and_then(|()| File::create(folder.join(name))).in_file(&folder)
    }
}

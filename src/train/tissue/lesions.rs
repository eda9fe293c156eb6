//! Teaching the lesion network on real patients, and on simulated ones made from them and from healthy heads.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use half::f16;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::anatomy::{EXTENSION, healthy_heads, label_heads};
use super::lesion_batches::lesion_batches;
use super::trainer::Trainer;
use crate::error::{Error, Result, fail};
use crate::formats::is_image_name;
use crate::model::Model;
use crate::network::Compute;
use crate::progress::Progress;
use crate::simulate::{Case, Clinic, Random};
use crate::tissue::{ABNORMAL, Contrasts, LesionNetwork, Outliner, Task, TissueModel, lesion_grid};
use crate::train::data::digest::key_of_files;
use crate::train::data::patients::{PatientFiles, entries_of, read_shapes};
use crate::volume::Volume;
use crate::volume::statistics::mean;

/// Part of every checkpoint's name. Raise it when the simulator or the loss changes.
const METHOD_VERSION: u8 = 2;
/// One patient in this many is kept back.
const HOLDOUT: usize = 6;

/// The patients, heads and shapes that teach the lesion network, and for how long.
pub struct LesionTraining {
    patients: Vec<PatientFiles>,
    /// With these the network is trained anew. Without, the model's own is fine-tuned.
    heads: Vec<PathBuf>,
    shapes: Vec<PathBuf>,
    steps: usize,
}

/// Mean Dice of the patients who were kept back.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct LesionScores {
    pub from_t1: f64,
    /// The same as `from_t1` for a patient who has no FLAIR.
    pub with_flair: f64,
}

impl LesionTraining {
    /// The default number of steps for a new network.
    pub const STEPS_ANEW: usize = 40_000;
    /// The default number of steps for fine-tuning the model's own.
    pub const STEPS_TO_TUNE: usize = 2_000;

    /// Without `healthy` it only fine-tunes. A folder of shapes with no images in it is refused.
    pub fn of_folders(
        patients: &Path,
        healthy: Option<&Path>,
        shapes: Option<&Path>,
        steps: Option<usize>,
    ) -> Result<Self> {
        let heads = healthy.map(healthy_heads).transpose()?.unwrap_or_default();
        let shape_files = shapes.map(|folder| entries_of(folder, is_image_name)).transpose()?.unwrap_or_default();
        if let Some(folder) = shapes.filter(|_| shape_files.is_empty()) {
            return Err(Error::file(folder, "it holds no images"));
        }
        Ok(Self {
            patients: PatientFiles::all_in(patients)?,
            steps: steps.unwrap_or(if heads.is_empty() { Self::STEPS_TO_TUNE } else { Self::STEPS_ANEW }),
            heads,
            shapes: shape_files,
        })
    }

    /// Every file that is read.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let others = self.heads.iter().chain(&self.shapes).map(PathBuf::as_path);
        self.patients.iter().flat_map(PatientFiles::paths).chain(others)
    }

    /// The model with a new lesion network, and all else as it was.
    pub fn run(&self, model: &Model, work_folder: &Path, compute: &mut Compute, progress: &Progress) -> Result<Model> {
        let Some(tissue) = model.tissue.as_deref() else {
            fail!("the model {} has no tissue networks, so it cannot learn lesions", model.name);
        };
        let tuned = tissue.lesions.as_ref().filter(|_| self.heads.is_empty());
        let start =
            tuned.map_or_else(|| LesionNetwork::weights_from_outline(&tissue.outline), |from| from.weights.clone());
        let checkpoint = work_folder.join(format!("lesions-{}.{EXTENSION}", self.key(&start)?));
        let rate = if tuned.is_some() { 1.5e-4 } else { Trainer::USUAL_RATE };
        let mut trainer = Trainer::starting_from(Task::Lesions, start.clone(), rate, self.steps, checkpoint)?;

        let (clinic, kept_back) = self.read(model, &progress.part(0.0, 0.05))?;
        let outliner = Outliner::new(&model.template);
        let batches = |draw, random: &mut Random| lesion_batches(&clinic, &outliner, draw, random);
        trainer.run(&batches, compute, &progress.part(0.05, 1.0))?;

        // More digits change no outline, and would nearly double the network's share of the file.
        let mut weights: Vec<f32> =
            trainer.into_weights().into_iter().map(|weight| f16::from_f32(weight).to_f32()).collect();
        let before = score(&start, &kept_back, &outliner, compute, progress)?;
        let after = score(&weights, &kept_back, &outliner, compute, progress)?;
        if let Some((before, after)) = before.zip(after) {
            progress.note(format!(
                "Dice of the {} patients kept back: {:.2} before and {:.2} after from the T1w, and {:.2} and {:.2} with the FLAIR",
                kept_back.len(),
                before.from_t1,
                after.from_t1,
                before.with_flair,
                after.with_flair
            ));
            if tuned.is_some() && after.from_t1 + after.with_flair < before.from_t1 + before.with_flair {
                progress.warn("tuning made the lesion network worse, so the model keeps the one that it had");
                weights = start;
            }
        } else {
            progress.warn("there are too few patients to keep one back, so the lesion network is not validated");
        }
        let record = serde_json::json!({
            "patients": clinic.cases.len(),
            "patients_kept_back": kept_back.len(),
            "healthy_heads": clinic.healthy.len(),
            "shapes": clinic.shapes.strokes.len() + clinic.shapes.plaques.len(),
            "steps": self.steps,
            "before": before,
            "after": after,
            "tuned_from": tuned.map(|from| &from.record),
        });
        let tissue = TissueModel { lesions: Some(LesionNetwork { weights, record }), ..tissue.clone() };
        let mut model = Model { tissue: Some(Arc::new(tissue)), ..model.clone() };
        // Lesions are painted into every map, so no earlier model gives the same ones.
        for predictor in model.predictors.values_mut() {
            predictor.made_by = None;
        }
        Ok(model)
    }

    /// Those who teach, and the patients who are kept back.
    fn read(&self, model: &Model, progress: &Progress) -> Result<(Clinic, Vec<Case>)> {
        let mut cases = Vec::new();
        let mut kept_back = Vec::new();
        for (index, patient) in self.patients.iter().enumerate() {
            let name = patient.folder.file_name().unwrap_or_default().to_string_lossy();
            let progress = progress.part(0.0, 0.6).share(index, self.patients.len()).prefixed(&name);
            let case = patient.read(&model.template, &progress)?;
            let group = if index % HOLDOUT == HOLDOUT / 2 { &mut kept_back } else { &mut cases };
            group.push(case);
        }
        let healthy = label_heads(&self.heads, Task::Lesions, &model.template, &progress.part(0.6, 0.95))?;
        let shapes = read_shapes(&self.shapes, &progress.part(0.95, 1.0))?;
        Ok((Clinic { healthy, cases, shapes }, kept_back))
    }

    fn key(&self, start: &[f32]) -> Result<String> {
        let mut hash = Sha256::new();
        hash.update([METHOD_VERSION]);
        hash.update((self.steps as u64).to_le_bytes());
        hash.update(bytemuck::cast_slice(start));
        key_of_files(hash, self.paths())
    }
}

/// `None` for no cases.
fn score(
    weights: &[f32],
    cases: &[Case],
    outliner: &Outliner,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<Option<LesionScores>> {
    let mut from_t1 = Vec::new();
    let mut with_flair = Vec::new();
    for case in cases {
        let (scans, truth) = case.draw(lesion_grid());
        let truth = truth.map(|share| share >= 0.5);
        let mut dice = |scans: &Volume<Contrasts>| -> Result<f32> {
            let found = outliner.lesion_odds(weights, scans, compute, progress)?.map(|odds| odds.lesion >= ABNORMAL);
            let shared = found.zip(&truth, |found, truth| found && truth).count();
            Ok((2 * shared + 1) as f32 / (found.count() + truth.count() + 1) as f32)
        };
        from_t1.push(dice(&scans.map(|voxel| Contrasts { flair: 0.0, ..voxel }))?);
        with_flair.push(dice(&scans)?);
    }
    Ok(mean(from_t1).zip(mean(with_flair)).map(|(from_t1, with_flair)| LesionScores { from_t1, with_flair }))
}

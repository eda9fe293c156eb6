//! The model file. `docs/formats.md` describes it.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Calibration, Design, Model, Predictor, Prior, TrainingRecord};
use crate::error::{Result, fail};
use crate::fibres::FibreDecoder;
use crate::formats::archive::{Archive, ArchiveWriter, Block, Kind};
use crate::formats::{ModelName, write_atomically};
use crate::network::Generator;
use crate::register::Template;
use crate::tissue::{LesionNetwork, Task, TissueModel};
use crate::volume::{Grid, MaskIndex, Spacings, Volume};

/// A model file's name for itself, and its version.
pub const KIND: Kind = Kind { name: "dtisynth model", version: 3 };

/// The prior is rounded to this many steps per unit: far finer than it is known, and it compresses to a quarter.
const PRIOR_STEPS: f32 = 512.0;
/// Its weights are stored as logarithms, from this one up, in steps of 6%.
const LEAST_WEIGHT: f32 = 0.01;
const WEIGHT_STEPS: f32 = 16.0;
const LARGEST_LOG: f32 = 30.0;
const MAX_TEMPLATE_SIDE_MM: f64 = 320.0;

#[derive(Serialize, Deserialize)]
struct Header {
    provenance: Vec<TrainingRecord>,
    template_grid: Grid,
    template: Block,
    predictors: Vec<StoredPredictor>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tissue: Option<StoredTissue>,
    #[serde(default)]
    spacings: Spacings,
}

#[derive(Serialize, Deserialize)]
struct StoredTissue {
    outline: Block,
    shares: Block,
    /// From version 3.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    lesions: Option<StoredLesionNetwork>,
}

#[derive(Serialize, Deserialize)]
struct StoredLesionNetwork {
    weights: Block,
    record: serde_json::Value,
}

#[derive(Serialize, Deserialize)]
struct StoredPredictor {
    design: Design,
    weights: Block,
    prior_grid: Grid,
    prior_mask: Block,
    /// Channel after channel, each as the zigzag-coded difference from the voxel before.
    prior: Block,
    /// Coded likewise.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    prior_weights: Option<Block>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reverse: Option<Block>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    fibres: Option<Block>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    made_by: Option<ModelName>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    calibration: Option<Calibration>,
}

impl Model {
    /// Writes the model file, whole or not at all.
    pub fn save(&self, path: &Path) -> Result<()> {
        let bytes = self.to_bytes()?;
        write_atomically(path, |output| output.write_all(&bytes))
    }

    /// For a model that is in no file yet: `label`, and the checksum that its file will have.
    pub fn name_with_checksum(&self, label: &str) -> Result<ModelName> {
        Ok(name_of(label, &Archive::parse(&self.to_bytes()?, KIND)?))
    }

    /// The model file's bytes. The priors are rounded to fixed steps.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut writer = ArchiveWriter::default();
        let template = writer.add(&self.template.stored.data);
        let store = |predictor: &Predictor| StoredPredictor {
            design: predictor.design,
            weights: writer.add(&predictor.weights),
            prior_grid: predictor.prior.mask_index.grid,
            prior_mask: writer.add(&predictor.prior.mask_index.mask().map(u8::from).data),
            prior: writer.add(&pack(&predictor.prior.values, predictor.prior.mask_index.len(), PRIOR_STEPS)),
            prior_weights: predictor.prior.weights.as_ref().map(|weights| {
                let logs: Vec<f32> = weights.iter().map(|weight| (weight / LEAST_WEIGHT).max(1.0).ln()).collect();
                writer.add(&pack(&logs, logs.len(), WEIGHT_STEPS))
            }),
            reverse: predictor.reverse.as_ref().map(|weights| writer.add(weights)),
            fibres: predictor.fibres.as_ref().map(|decoder| writer.add(&decoder.numbers())),
            made_by: predictor.made_by.clone(),
            calibration: predictor.calibration,
        };
        let predictors = self.predictors.values().map(store).collect();
        let store = |tissue: &TissueModel| StoredTissue {
            outline: writer.add(&tissue.outline),
            shares: writer.add(&tissue.shares),
            lesions: tissue.lesions.as_ref().map(|network| StoredLesionNetwork {
                weights: writer.add(&network.weights),
                record: network.record.clone(),
            }),
        };
        let header = Header {
            tissue: self.tissue.as_deref().map(store),
            provenance: self.provenance.clone(),
            template_grid: self.template.stored.grid,
            template,
            predictors,
            spacings: self.template.spacings,
        };
        writer.finish(KIND, &header, flate2::Compression::default())
    }

    /// Reads a model's file, and gives it a label.
    pub fn from_bytes(bytes: &[u8], name: &str) -> Result<Self> {
        let archive = Archive::parse(bytes, KIND)?;
        let header: Header = archive.header()?;
        if !(1..=4).contains(&header.predictors.len()) {
            fail!("it holds {} networks", header.predictors.len());
        }
        let numbers = |count: usize, block: Block| {
            let weights: Vec<f32> = archive.array(block, count)?;
            if !weights.iter().all(|weight| weight.is_finite()) {
                fail!("some of its weights are not numbers");
            }
            Ok(weights)
        };
        let weights_of = |generator: Generator, block: Block| numbers(generator.plan.parameter_count(), block);
        let load_lesions = |stored: StoredLesionNetwork| -> Result<_> {
            Ok(LesionNetwork { weights: weights_of(Task::Lesions.generator(), stored.weights)?, record: stored.record })
        };
        let load_tissue = |stored: StoredTissue| -> Result<_> {
            Ok(Arc::new(TissueModel {
                outline: weights_of(Task::Outline.generator(), stored.outline)?,
                shares: weights_of(Task::Fractions.generator(), stored.shares)?,
                lesions: stored.lesions.map(load_lesions).transpose()?,
            }))
        };
        let load = |stored: &StoredPredictor| {
            let design = stored.design;
            design.architecture.check()?;
            if design != design.with_tissue(header.tissue.is_some()) {
                fail!("its networks do not agree on whether it knows tissues");
            }
            let weights = weights_of(design.generator(), stored.weights)?;
            let mask_index =
                MaskIndex::new(&bytes_on(&archive, stored.prior_grid, stored.prior_mask)?.map(|byte| byte > 0));
            let channels = Prior::channels_for(design.domain.target());
            let values = unpack(&archive.array(stored.prior, mask_index.len() * channels)?, channels, PRIOR_STEPS);
            let logs = stored.prior_weights.map(|block| archive.array(block, mask_index.len())).transpose()?;
            let weight = |log: f32| LEAST_WEIGHT * log.min(LARGEST_LOG).exp();
            let prior_weights = logs.map(|logs| unpack(&logs, 1, WEIGHT_STEPS).into_iter().map(weight).collect());
            let prior = Arc::new(Prior { mask_index, values, weights: prior_weights });
            let reverse = stored.reverse.map(|block| weights_of(design.reverse_generator(), block)).transpose()?;
            let fibres = stored.fibres.filter(|_| design.can_give_fods());
            let fibres = fibres.map(|block| numbers(FibreDecoder::NUMBERS, block)).transpose()?;
            let fibres = fibres.as_deref().map(FibreDecoder::from_numbers);
            let calibration = stored.calibration;
            calibration.iter().try_for_each(Calibration::check)?;
            let made_by = stored.made_by.clone();
            Ok((design.domain.target(), Predictor { design, weights, prior, reverse, fibres, calibration, made_by }))
        };
        header.spacings.check()?;
        let template = Template::new(bytes_on(&archive, header.template_grid, header.template)?)?;
        Ok(Self {
            predictors: header.predictors.iter().map(load).collect::<Result<_>>()?,
            template: Arc::new(Template { spacings: header.spacings, ..template }),
            tissue: header.tissue.map(load_tissue).transpose()?,
            provenance: header.provenance,
            name: name_of(name, &archive),
        })
    }
}

fn name_of(label: &str, archive: &Archive) -> ModelName {
    ModelName { label: label.to_owned(), checksum: archive.checksum[..16].to_owned() }
}

/// Reads no more of a model than this.
pub fn template_in(bytes: &[u8]) -> Result<Template> {
    let archive = Archive::parse(bytes, KIND)?;
    let header: Header = archive.header()?;
    Template::new(bytes_on(&archive, header.template_grid, header.template)?)
}

fn bytes_on(archive: &Archive, grid: Grid, block: Block) -> Result<Volume<u8>> {
    check_grid(&grid)?;
    Ok(Volume { grid, data: archive.array(block, grid.len())? })
}

fn check_grid(grid: &Grid) -> Result<()> {
    let spacing = grid.spacing_mm();
    let fits = |axis: usize| {
        grid.dims[axis] > 0 && spacing[axis] >= 0.99 && grid.dims[axis] as f64 * spacing[axis] <= MAX_TEMPLATE_SIDE_MM
    };
    let square = grid.voxel_volume_mm3() > 0.9 * spacing.element_product();
    if !((0..3).all(fits) && square && grid.world_from_voxel.translation.length() < 1000.0) {
        fail!("its template or prior lies on a grid past the limits (1 mm voxels, {MAX_TEMPLATE_SIDE_MM} mm a side)");
    }
    Ok(())
}

fn pack(values: &[f32], voxels: usize, steps_per_unit: f32) -> Vec<u16> {
    let channels = values.len() / voxels.max(1);
    let ordered = (0..channels).flat_map(|channel| values[channel..].iter().step_by(channels));
    let mut previous = 0_i16;
    ordered
        .map(|value| {
            let steps = (value * steps_per_unit).round() as i16;
            let difference = steps.wrapping_sub(std::mem::replace(&mut previous, steps));
            ((difference << 1) ^ (difference >> 15)) as u16
        })
        .collect()
}

fn unpack(packed: &[u16], channels: usize, steps_per_unit: f32) -> Vec<f32> {
    let mut values = vec![0.0; packed.len()];
    let mut steps = 0_i16;
    for (channel, packed) in packed.chunks((packed.len() / channels).max(1)).enumerate() {
        for (value, &code) in values[channel..].iter_mut().step_by(channels).zip(packed) {
            steps = steps.wrapping_add((code >> 1) as i16 ^ -((code & 1) as i16));
            *value = f32::from(steps) / steps_per_unit;
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn builtin_model_survives_saving_unchanged() {
        let model = Model::builtin().unwrap();
        let again = Model::from_bytes(&model.to_bytes().unwrap(), "copy").unwrap();
        assert_eq!(again.provenance, model.provenance);
        assert_eq!(again.template.stored, model.template.stored);
        assert!(again.tissue.is_some());
        assert!(again.tissue == model.tissue);
        assert_eq!(again.predictors.len(), 2);
        for (a, b) in model.predictors.values().zip(again.predictors.values()) {
            assert!(a.design == b.design);
            assert!(a.weights == b.weights);
            assert!(a.prior == b.prior);
            assert!(a.reverse == b.reverse);
            assert_eq!(a.fibres, b.fibres);
        }
    }

    #[test]
    fn a_model_of_version_2_opens_whole_and_gains_the_lesion_network() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/second.dtisynth");
        let stored = Model::from_bytes(&std::fs::read(&path).unwrap(), "second").unwrap().tissue.unwrap();
        assert!(stored.lesions.is_none());
        let lesions = crate::testing::BUILTIN.tissue.as_ref().unwrap().lesions.clone();
        assert!(lesions.is_some());
        assert!(
            *Model::open(Some(&path)).unwrap().tissue.unwrap()
                == TissueModel { lesions, ..TissueModel::clone(&stored) }
        );
    }

    #[test]
    fn oversized_claims_are_refused_despite_a_good_checksum() {
        let mut model = Model::builtin().unwrap();
        for predictor in model.predictors.values_mut() {
            predictor.design.architecture = crate::network::Architecture::Paper { width: 1 << 20 };
        }
        assert!(Model::from_bytes(&model.to_bytes().unwrap(), "huge").err().unwrap().to_string().contains("limits"));
        assert!(check_grid(&Grid::centred([usize::MAX / 2, 4, 4], 1.0)).is_err());
    }
}

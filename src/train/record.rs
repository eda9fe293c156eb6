//! What a model says of the run that made it. Models get passed around, so it names nobody.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use super::diffusion::stage::Setup;
use super::{Report, Training};
use crate::error::{Error, Result};
use crate::formats::ModelName;
use crate::model::{Model, TrainingRecord};

/// What the stages of a run made use of, by source.
#[derive(Default)]
pub struct Usage {
    pub patches: BTreeMap<usize, usize>,
    pub in_prior: BTreeSet<usize>,
}

impl Training {
    pub(super) fn record(&self, setup: &Setup, usage: &Usage, reports: &[Report]) -> Result<TrainingRecord> {
        let dataset = &setup.dataset;
        let mut prior_scans = Vec::new();
        for &source in &usage.in_prior {
            prior_scans.extend(dataset.sources[source].scan_digests()?);
        }
        Ok(TrainingRecord {
            software: format!("dtisynth {}", env!("CARGO_PKG_VERSION")),
            dataset: dataset.name.clone(),
            trained_on: dataset.ordinals(usage.patches.keys()),
            validated_on: dataset.ordinals(&setup.data_split.validation),
            added_to_prior: dataset.ordinals(&usage.in_prior),
            prior_scans,
            targets: reports.iter().map(|report| report.target).collect(),
            settings: serde_json::to_value(setup.config.at(setup.start.template.spacings)).map_err(Error::failed)?,
            validation: serde_json::to_value(reports).map_err(Error::failed)?,
            test: None,
            tissue: match (&self.tissue, &self.from) {
                (Some(tissue), _) => Some(json!({ "heads": tissue.digests()?, "steps": tissue.steps })),
                (None, None) if setup.start.tissue.is_some() => {
                    Model::builtin()?.provenance.into_iter().find_map(|record| record.tissue)
                }
                (None, _) => None,
            },
        })
    }
}

/// Notes in each predictor that training left as it was which model it comes from.
pub fn credit_unchanged(model: &mut Model, setup: &Setup) {
    let start = &setup.start;
    // A file's name may be a person's.
    let label = if start.name.is_builtin() { ModelName::BUILTIN } else { "an earlier model" };
    let name = ModelName { label: label.to_owned(), ..start.name.clone() };
    for (target, new) in &mut model.predictors {
        let same = start.predictors.get(target).filter(|old| {
            !setup.respaced
                && old.weights == new.weights
                && old.prior == new.prior
                && old.fibres == new.fibres
                && old.calibration == new.calibration
        });
        new.made_by = same.map(|old| old.made_by.clone().unwrap_or_else(|| name.clone()));
    }
}

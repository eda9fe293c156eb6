//! Training with some people kept out of it altogether, and scoring them.

use super::{Assessment, Summary, TestPerson, methods_paragraph};
use crate::diffusion::Target;
use crate::diffusion::metrics::tensor_agreement;
use crate::error::{Error, Result, fail};
use crate::model::Model;
use crate::network::Compute;
use crate::progress::Progress;
use crate::train::data::example::Example;
use crate::train::diffusion::validation::validate;
use crate::train::{Holdout, MISMATCH, Observer, Outcome, Source, TUNED_NAME, Training, Update};

/// More would cost time, and show little more.
const MOST_FOLDS: usize = 5;

/// Who is tested.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Testing {
    #[default]
    Nobody,
    /// By their labels.
    People(Vec<String>),
    /// Everyone, fold by fold. The model itself is then tuned on them all.
    CrossValidation,
}

impl Testing {
    /// The runs that come before the model's own, among so many people.
    pub fn folds(&self, people: usize) -> usize {
        if *self == Self::CrossValidation { people.min(MOST_FOLDS) } else { 0 }
    }
}

impl Training {
    /// [`Self::run`], with an assessment if anyone is tested and the run is not interrupted.
    pub fn run_and_test(&self, testing: &Testing, observer: &Observer, progress: &Progress) -> Result<Outcome> {
        let Some(start) = self.from.as_ref().filter(|_| *testing != Testing::Nobody) else {
            return self.run(observer, progress);
        };
        if !self.targets.contains(&Target::Tensor) || !start.predictors.contains_key(&Target::Tensor) {
            fail!("people are tested on their tensors, so the starting model and the targets must include those");
        }
        let (mut outcome, people) = match testing {
            Testing::People(labels) => self.run_without(labels, start, observer, progress)?,
            _ => self.cross_validate(start, observer, progress)?,
        };
        if outcome.interruption.is_some() {
            return Ok(outcome);
        }
        if people.is_empty() {
            progress.warn("none of the test people could be scored");
            return Ok(outcome);
        }
        let folds = Some(testing.folds(self.dataset.paired_people().len())).filter(|&folds| folds > 0);
        let summary = Summary::of(&people, folds);
        let record = outcome.model.provenance.last_mut().expect("a run adds its record");
        record.test = Some(serde_json::to_value(&summary).map_err(Error::failed)?);
        let methods = methods_paragraph(record, &start.name);
        outcome.model.name = outcome.model.name_with_checksum(TUNED_NAME)?;
        Ok(Outcome { assessment: Some(Assessment { people, summary, methods }), ..outcome })
    }

    fn cross_validate(
        &self,
        start: &Model,
        observer: &Observer,
        progress: &Progress,
    ) -> Result<(Outcome, Vec<TestPerson>)> {
        let labels = self.dataset.paired_people();
        let folds = Testing::CrossValidation.folds(labels.len());
        if folds < 2 {
            fail!("cross-validation needs two people or more");
        }
        let mut people = Vec::new();
        let mut checkpoints = Vec::new();
        for fold in 0..folds {
            observer(Update::Run { fold: Some(fold) });
            let tested: Vec<String> = labels.iter().skip(fold).step_by(folds).cloned().collect();
            let training = Self {
                holdout: if self.holdout == Holdout::Nobody { Holdout::Nobody } else { Holdout::Automatic },
                targets: vec![Target::Tensor],
                // Only the first fold is sure to have begun.
                resume: self.resume && fold == 0,
                ..self.clone()
            };
            let progress = progress.share(fold, folds + 1).prefixed(&format!("Fold {} of {folds}", fold + 1));
            let (outcome, scored) = training.run_without(&tested, start, observer, &progress)?;
            if let Some(error) = outcome.interruption {
                return Err(error);
            }
            // They stay to the end, so that a stopped run does not repeat the folds that it has done.
            checkpoints.extend(outcome.checkpoints);
            people.extend(scored);
        }
        people.sort_by_key(|person| labels.iter().position(|label| *label == person.name));
        observer(Update::Run { fold: None });
        let mut outcome = Self { resume: false, ..self.clone() }.run(observer, &progress.share(folds, folds + 1))?;
        outcome.checkpoints.extend(checkpoints);
        Ok((outcome, people))
    }

    fn run_without(
        &self,
        labels: &[String],
        start: &Model,
        observer: &Observer,
        progress: &Progress,
    ) -> Result<(Outcome, Vec<TestPerson>)> {
        let (dataset, tested) = self.dataset.set_aside(labels, &self.holdout, progress)?;
        let names: Vec<String> = tested.iter().map(|sessions| sessions[0].label().to_owned()).collect();
        progress.note(format!("To test on: {}", names.join(", ")));
        // First, so that a bad scan does not come to light only after the training.
        let mut scored = Vec::new();
        for (index, sessions) in tested.iter().enumerate() {
            let progress = progress.part(0.0, 0.1).share(index, tested.len());
            match self.scores_of(start, sessions, &progress)? {
                Some(before) => scored.push((sessions, before)),
                None => progress.warn(format!("{} is not tested: {MISMATCH}", names[index])),
            }
        }
        let mut outcome = Self { dataset, ..self.clone() }.run(observer, &progress.part(0.1, 0.95))?;
        outcome.roles.test = names;
        let mut people = Vec::new();
        for (sessions, before) in scored.into_iter().filter(|_| outcome.interruption.is_none()) {
            let Some(after) = self.scores_of(&outcome.model, sessions, &progress.part(1.0, 1.0))? else { continue };
            let digests = sessions.iter().map(Source::scan_digests).collect::<Result<Vec<_>>>()?;
            let is_familiar = digests.iter().any(|scans| start.has_in_prior(scans, Target::Tensor));
            people.push(TestPerson { name: sessions[0].label().to_owned(), before, after, is_familiar });
        }
        Ok((outcome, people))
    }

    /// The mean over a person's sessions. `None` if none of them can be scored.
    fn scores_of(&self, model: &Model, sessions: &[Source], progress: &Progress) -> Result<Option<[f64; 4]>> {
        let predictor = &model.predictors[&Target::Tensor];
        let mut compute = Compute::new(self.device)?;
        let mut scores = Vec::new();
        for source in sessions {
            let progress = progress.prefixed(&source.name);
            let entry = self.cache(model).prepare(source, &progress)?;
            if entry.mismatch.is_some() {
                continue;
            }
            progress.step("Testing", 1.0)?;
            let example = Example::new(predictor.design, entry.load()?, &model.template, &predictor.prior, false);
            let (_, maps) =
                validate(&example, Some(&predictor.weights), false, &mut compute, &progress.part(1.0, 1.0))?;
            let [Some(predicted), Some(measured)] = maps.map(|maps| maps.tensors) else { continue };
            let predicted = predictor.calibration.map_or(predicted.clone(), |scanner| scanner.apply(&predicted).into());
            let [brain, white, _] = tensor_agreement(&measured, &predicted);
            if let [Some(error), Some(cosine), Some(fa_bias), Some(md_bias)] =
                [brain.anisotropy_mse, white.cosine, brain.anisotropy_bias, brain.md_bias]
            {
                scores.push([error, cosine, fa_bias, 1e3 * md_bias]);
            }
        }
        let mean = |index: usize| scores.iter().map(|scores| scores[index]).sum::<f64>() / scores.len() as f64;
        Ok((!scores.is_empty()).then(|| std::array::from_fn(mean)))
    }
}

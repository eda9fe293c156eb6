//! What is opened joins a study only if it is of the same person.

use std::path::Path;

use super::person::{Correspondence, Reference};
use super::{DataSet, Opened, Study};
use crate::error::{Error, Result};
use crate::progress::Progress;

const OTHER_ANATOMY: &str = "the folds of the two brains differ";
const OTHER_IDENTIFIERS: &str = "their DICOM files name different patients";

impl Opened {
    /// Lays its sets and the study's on the T1w that they will share. If it is of another person than the study, it
    /// will take the study's place. Fails if it holds two people itself.
    pub fn matched_with(mut self, study: &Study, progress: &Progress) -> Result<Self> {
        let joins = !study.is_empty() && !study.is_replaced_by(&self);
        let is_foreign = |own| study.identities.iter().any(|other| other.is_another_person(own));
        if joins && self.identities.iter().any(is_foreign) {
            self.stranger = Some(OTHER_IDENTIFIERS);
        }
        if let Some(scan) = self.t1.clone() {
            let reference = Reference::new(&scan, self.t1_axes.is_some());
            if let Some(refusal) = self.lay_on(&reference, &progress.part(0.0, 0.5))? {
                return Err(refusal);
            }
            if joins && self.stranger.is_none() {
                self.lay_under(study, &reference, &progress.part(0.5, 1.0))?;
            }
        } else if let Some(scan) = study.t1.as_ref().filter(|_| self.stranger.is_none())
            && self.lay_on(&Reference::new(scan, study.t1_axes.is_some()), progress)?.is_some()
        {
            self.stranger = Some(OTHER_ANATOMY);
        }
        Ok(self)
    }

    /// Moves its own sets onto a T1w. If anything is another person's, it moves none, and gives the refusal.
    fn lay_on(&mut self, reference: &Reference, progress: &Progress) -> Result<Option<Error>> {
        for (layer, file) in &self.loose {
            if reference.is_stranger_to(layer, file, &progress.part(0.0, 0.1))? {
                return Ok(Some(not_of_t1(file)));
            }
        }
        match laid_on(&self.sets, reference, &progress.part(0.1, 1.0))? {
            Laid::Stranger(index) => return Ok(Some(not_of_t1(&self.sets[index].files[0]))),
            Laid::Moved(moved) => moved.into_iter().for_each(|(index, set)| self.sets[index] = set),
        }
        Ok(None)
    }

    /// Moves the study's sets onto its own T1w, unless anything there is another person's.
    fn lay_under(&mut self, study: &Study, reference: &Reference, progress: &Progress) -> Result<()> {
        for (id, file) in &study.loose_files {
            if let Some(layer) = study.common.iter().find(|layer| layer.id == *id)
                && reference.is_stranger_to(layer, file, &progress.part(0.0, 0.1))?
            {
                self.stranger = Some(OTHER_ANATOMY);
                return Ok(());
            }
        }
        match laid_on(&study.sets, reference, &progress.part(0.1, 1.0))? {
            Laid::Stranger(_) => self.stranger = Some(OTHER_ANATOMY),
            Laid::Moved(moved) => self.moved = moved,
        }
        Ok(())
    }
}

/// Sets are named by their index.
enum Laid {
    /// Those that did not lie on the T1w already.
    Moved(Vec<(usize, DataSet)>),
    Stranger(usize),
}

fn laid_on(sets: &[DataSet], reference: &Reference, progress: &Progress) -> Result<Laid> {
    let mut moved = Vec::new();
    for (index, set) in sets.iter().enumerate() {
        let progress = progress.share(index, sets.len());
        match reference.correspondence(set, &progress.part(0.0, 0.7))? {
            Correspondence::Fitting => {}
            Correspondence::Displaced(displacement) => {
                moved.push((index, displacement.mend(set, &progress.part(0.7, 1.0))?))
            }
            Correspondence::AnotherPerson => return Ok(Laid::Stranger(index)),
        }
    }
    Ok(Laid::Moved(moved))
}

pub(super) fn not_of_t1(file: &Path) -> Error {
    Error::file(file, format!("it is not of the same person as the T1w: {OTHER_ANATOMY}"))
}

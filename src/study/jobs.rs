//! The jobs on a study, besides opening and tracking.

use std::path::Path;

use glam::{DAffine3, DMat4};

use super::{Change, DataSet, DiffusionScan, DwiSetup, Purpose, Study};
use crate::compare::{self, Lineage, Side, compare};
use crate::diffusion::{Origin, Target};
use crate::error::{Error, Result, fail};
use crate::formats::{Convention, Destination};
use crate::model::Model;
use crate::progress::Progress;
use crate::render::{ColourMap, Data, Layer, Role};
use crate::synth::{Options, Screening, preview};

impl DataSet {
    /// What it owes to synthesis.
    pub fn lineage(&self) -> Lineage {
        Lineage::of(self.origin, &self.provenance)
    }
}

impl Study {
    /// Fails with [`Error::Implausible`] where the user may be asked whether to go on.
    pub fn synthesize(&self, model: &Model, options: &Options, progress: &Progress) -> Result<Vec<Change>> {
        let Some(scan) = &self.t1 else { fail!("there is no T1w to synthesize from") };
        let options = Options { odfs: options.odfs && model.predictors.contains_key(&Target::Odf), ..options.clone() };
        let results =
            scan.try_to_synthesize(model, &options, &progress.part(0.0, 0.85)).map_err(|error| match error {
                Error::Implausible(_) => error,
                other => other.in_file(scan.name.as_ref()),
            })?;
        Ok(vec![Change::AddSet(DataSet::made("Synthetic", results, &progress.part(0.85, 1.0))?.into())])
    }

    /// Colour FA to look at while the first synthesis runs. It is part of no set, so it cannot be saved or tracked in.
    pub fn preview(&self, model: &Model) -> Option<Layer> {
        // The prior looks like a brain on any scan, and beside other maps it would pass for one of them.
        let pose = self.pose.as_ref().filter(|pose| pose.has_t1_contrast && self.sets.is_empty())?;
        let tensors = preview(&pose.placement, model)?;
        let mut layer = Layer::new("Preview", Role::ColorFa, Data::Tensors(tensors.into()), Origin::Synthetic);
        // The views keep their framing.
        layer.hull = pose.hull.clone();
        Some(layer)
    }

    /// Whether saving the active set's results in a folder would replace files.
    pub fn would_replace(&self, folder: &Path) -> bool {
        let results = self.active().and_then(|set| set.results.as_ref());
        results.is_some_and(|results| Destination::new(folder, &results.file_names(), &[], false).is_err())
            && folder.is_dir()
    }

    /// Saves the active set's results, over earlier ones but never over an input.
    pub fn save_results(&self, folder: &Path, convention: Convention, progress: &Progress) -> Result<Vec<Change>> {
        self.save_set(self.active, folder, convention, progress)?;
        Ok(vec![Change::Saved(self.active, folder.to_owned())])
    }

    pub(super) fn save_set(
        &self,
        index: usize,
        folder: &Path,
        convention: Convention,
        progress: &Progress,
    ) -> Result<()> {
        let Some((set, results)) = self.sets.get(index).and_then(|set| Some((set, set.results.as_ref()?))) else {
            fail!("there are no results to save");
        };
        let lesion = self.t1.iter().flat_map(|scan| &scan.lesion).map(|lesion| &*lesion.path);
        let inputs: Vec<&Path> =
            set.dwi.iter().flat_map(|files| files.paths()).chain(self.t1_file.as_deref()).chain(lesion).collect();
        results.save(&Destination::new(folder, &results.file_names(), &inputs, true)?, convention, progress)
    }

    /// Aligns and scores the two sets on show, and adds maps of their differences to the active one.
    pub fn compare(&self, progress: &Progress) -> Result<Vec<Change>> {
        let [active, versus] = self.sets_on_show().collect::<Vec<_>>()[..] else { fail!("two sets must be on show") };
        // The measured set is the reference. It is also the one to move, since a synthetic one lies on the T1w.
        let origins = [active.1.origin, versus.1.origin];
        let [(index, reference), (_, other)] = if origins.map(|origin| origin == Origin::Synthetic) == [false, true] {
            [active, versus]
        } else {
            [versus, active]
        };
        let Some((reference_maps, other_maps)) = reference.maps.as_ref().zip(other.maps.as_ref()) else {
            fail!("both sets must hold tensors, ODFs or FODs");
        };
        let sides = [Side::new(reference_maps, &reference.provenance), Side::new(other_maps, &other.provenance)];
        let options = compare::Options { align: true, screening: Screening::Refuse };
        let (comparison, errors) = compare(sides[0], sides[1], None, options, &progress.part(0.0, 0.7))?;

        let other_from_reference = |rows| DAffine3::from_mat4(DMat4::from_cols_array_2d(&rows).transpose()).inverse();
        let motion = comparison.reference_from_other.map(other_from_reference);
        let motion = motion.filter(|motion| *motion != DAffine3::IDENTITY);
        let mut changes = Vec::new();
        if let Some(motion) = motion {
            changes.push(Change::ReplaceSet(index, reference.moved(motion, &progress.part(0.7, 1.0))?.into()));
        }
        let origin = errors.origin;
        for (name, map, colour_map, window) in [
            ("FA error", errors.anisotropy, ColourMap::Signed, [-0.4, 0.4]),
            ("Angle error", errors.angle_degrees, ColourMap::Viridis, [0.0, 90.0]),
            ("Geodesic distance", errors.geodesic, ColourMap::Heat, [0.0, 2.0]),
        ] {
            let mut layer =
                Layer::new(name, Role::Map, Data::Map(map.moved(motion.unwrap_or_default()).into()), origin);
            layer.look.visible = false;
            layer.look.colour_map = colour_map;
            layer.look.window = window;
            layer.natural_window = window;
            changes.push(Change::PutLayer(self.active, layer.into()));
        }
        changes.push(Change::Scores(Some((format!("{} against {}", other.name, reference.name), comparison).into())));
        Ok(changes)
    }

    /// Whether there are synthetic tensors to correct a scan against.
    pub fn can_undistort(&self) -> bool {
        self.synthetic_set().is_some_and(|set| set.tensors().is_some())
    }

    /// Corrects the active set's raw scan against the synthetic tensors, and lays both versions on the T1w.
    pub fn undistort(&self, phase_axis: Option<usize>, progress: &Progress) -> Result<Vec<Change>> {
        let raw = self.active().and_then(|set| Some((set, set.dwi.clone()?)));
        let target = self.synthetic_set().and_then(|set| Some((set.maps.as_ref()?, &set.provenance)));
        let Some(((set, files), (synthetic, provenance))) = raw.zip(target) else {
            fail!("correcting needs a raw diffusion scan and synthetic tensors");
        };
        let setup = DwiSetup { purpose: Purpose::Undistorting { phase_axis }, ..DwiSetup::default() };
        let mut scan = DiffusionScan::open(files.clone(), &setup, &progress.part(0.0, 0.3))?;
        scan.with_fods = set.maps.as_ref().is_some_and(|maps| maps.fods.is_some());
        let results = scan.undistort(synthetic, provenance, true, Screening::Refuse, &progress.part(0.3, 0.8))?;
        let onto_t1 = results.correction.as_ref().map(|correction| correction.t1_from_dwi).unwrap_or_default();
        let before = set.moved(onto_t1 * set.motion.unwrap_or_default().inverse(), &progress.part(0.8, 0.85))?;
        let after = DataSet { dwi: Some(files), ..DataSet::made("Corrected", results, &progress.part(0.85, 0.95))? };
        let after = after.moved(onto_t1, &progress.part(0.95, 1.0))?;
        Ok(vec![Change::ReplaceSet(self.active, before.into()), Change::AddSet(after.into())])
    }

    /// Reads a lesion mask for the T1w, which must already be open.
    pub fn open_lesion(&self, path: &Path, progress: &Progress) -> Result<Vec<Change>> {
        let Some(mut scan) = self.t1.clone() else { fail!("open a T1w before its lesion mask") };
        scan.open_lesion(path, progress)?;
        Ok(vec![Change::OpenLesion(scan.into())])
    }

    /// For the next synthesis, which aligns it.
    pub fn open_flair(&self, path: &Path, progress: &Progress) -> Result<Vec<Change>> {
        let Some(mut scan) = self.t1.clone() else { fail!("open a T1w before its FLAIR") };
        scan.open_flair(path, progress)?;
        progress.note("Synthesize to look for lesions with this FLAIR.");
        Ok(vec![Change::Flair(scan.flair)])
    }
}

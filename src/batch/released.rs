//! The records of ba102f3, which hold neither the settings of a scan nor its outputs.

use std::path::Path;

use super::Batch;
use super::inputs::check_content;
use super::plan::OUTPUTS_ARE_GONE;
use crate::diffusion::Origin;
use crate::formats::bids::entities_of;
use crate::formats::{ImageFile, MapKind, Sidecar};
use crate::progress::Progress;
use crate::study::Space;

impl Batch<'_> {
    /// Why such a scan must be redone, by what its files say. A record that was kept without any of them is taken at
    /// its word, and a newer built-in model is no reason to redo a cohort unasked.
    pub(super) fn change_since_first_release(&self, t1: &Path) -> Option<&'static str> {
        let folder = self.output.join(self.session_folder(t1));
        if !["dwi", "figures"].iter().any(|name| folder.join(name).exists()) {
            return None;
        }
        let path =
            |kind: MapKind, ending| folder.join("dwi").join(format!("{}.{ending}", kind.bids_stem(&entities_of(t1))));
        let targets = self.options.targets(self.model).unwrap_or_default();
        // It wrote just the maps that a fit has.
        let mut kinds = MapKind::written_for(&targets, Origin::Measured);
        if kinds.any(|kind| ["nii.gz", "json"].into_iter().any(|ending| !path(kind, ending).is_file())) {
            return Some(OUTPUTS_ARE_GONE);
        }
        let mask = path(MapKind::Mask, "nii.gz");
        let sidecar = Sidecar::beside(&mask)?;
        let model = sidecar.model?;
        let are_built_in = model.is_builtin() && self.model.name.is_builtin();
        let grid_of = |path: &Path| ImageFile::open(path, &Progress::silent()).map(|image| image.header.grid).ok();
        let grid = grid_of(t1).map(|grid| self.options.voxel_size_mm.map_or(grid, |size| grid.with_spacing(size)));
        if !are_built_in && !model.is_same_model(&self.model.name) {
            Some("the model changed")
        } else if sidecar.method != self.options.method()
            || sidecar.convention != self.convention
            || self.space != Space::Native
        {
            Some("the options changed")
        } else {
            let is_same = grid.zip(grid_of(&mask)).is_some_and(|(now, then)| now.matches(&then));
            (!is_same && check_content(t1).is_ok()).then_some("the input or the voxel size changed")
        }
    }
}

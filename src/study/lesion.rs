//! Finding one's way to a lesion, and correcting its mask by hand.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use glam::DVec3;

use super::{Change, DataSet, Growth, Study};
use crate::diffusion::{LesionKind, Origin};
use crate::error::{Result, fail};
use crate::formats::{Convention, Destination, MapWriter};
use crate::render::{Data, Layer, Measure, Role};
use crate::synth::Lesion;
use crate::tissue::ABNORMAL;
use crate::volume::{Grid, Volume};

/// What errors call a mask that has no file.
const DRAWN: &str = "the drawn mask";

/// One movement of the brush, in world space.
#[derive(Clone, Copy)]
pub struct Dab {
    pub from: DVec3,
    pub to: DVec3,
    pub radius_mm: f64,
    /// The normal of the slice that a flat brush keeps to; `None` for a ball.
    pub flat: Option<DVec3>,
    pub erases: bool,
}

/// A correction of the mask that is made at once, and undone at once.
#[derive(Clone)]
pub enum MaskEdit {
    Clear,
    /// Voxels of the T1w, as a [`LesionPart`](super::LesionPart) has them.
    Delete(Arc<[usize]>),
    SetKind(Arc<[usize]>, LesionKind),
    Grow(Growth),
}

/// One step to undo or to redo.
#[derive(Clone)]
enum Step {
    Flip(Arc<[usize]>),
    /// The kinds to put in place.
    Kinds(Option<Arc<Volume<Option<LesionKind>>>>),
}

/// What has been done to the mask.
#[derive(Clone, Default)]
pub struct MaskHistory {
    /// The voxels that the stroke in hand has flipped.
    current: Vec<usize>,
    done: Vec<Step>,
    undone: Vec<Step>,
    /// The mask has strokes that no file holds.
    pub unsaved: bool,
    /// The mask has changed since the last synthesis.
    pub unused: bool,
    /// It began as what the model found.
    is_from_model: bool,
}

impl MaskHistory {
    /// Whether there is a finished stroke to take back.
    pub fn can_undo(&self) -> bool {
        !self.done.is_empty()
    }

    /// Whether there is an undone stroke to paint again.
    pub fn can_redo(&self) -> bool {
        !self.undone.is_empty()
    }

    /// Whether the brush is still down.
    pub fn is_in_stroke(&self) -> bool {
        !self.current.is_empty()
    }

    fn end_stroke(&mut self) {
        if self.is_in_stroke() {
            let stroke = Step::Flip(std::mem::take(&mut self.current).into());
            self.record(stroke);
        }
    }

    fn record(&mut self, step: Step) {
        self.done.push(step);
        self.undone.clear();
    }
}

impl Study {
    /// The user's own mask.
    pub fn lesion(&self) -> Option<&Lesion> {
        self.t1.as_ref()?.lesion.as_ref()
    }

    /// The volume of the user's own mask.
    pub fn lesion_ml(&self) -> Option<f64> {
        self.mask_ml
    }

    pub(super) fn end_stroke(&mut self) {
        if self.mask_history.is_in_stroke() {
            self.mask_history.end_stroke();
            self.outline_mask();
        }
    }

    pub(super) fn start_mask_afresh(&mut self) {
        let unused = self.lesion().is_some() || self.synthetic_set().is_some();
        self.mask_history = MaskHistory { unused, ..MaskHistory::default() };
        self.outline_mask();
    }

    fn mask_origin(&self) -> Origin {
        if self.mask_history.is_from_model { Origin::Synthetic } else { Origin::Measured }
    }

    fn outline_mask(&mut self) {
        let outline =
            |lesion: &Lesion| Layer::new("Outline", Role::Outline, Data::Mask(lesion.mask.clone()), self.mask_origin());
        let outline = self.lesion().map(outline);
        if !self.mask_history.is_in_stroke() {
            let volume = |lesion: &Lesion| lesion.mask.count() as f64 * lesion.mask.grid.voxel_volume_mm3() / 1000.0;
            self.mask_ml = self.lesion().map(volume);
            self.mask_outline = outline;
            return;
        }
        // Making the surface for each movement of the brush would make it lag, so that waits for the stroke's end.
        self.mask_outline = outline.map(|outline| outline.with_surface_of(self.lesion_outline()));
    }

    /// The line around the user's mask, or else the model's.
    pub fn lesion_outline(&self) -> Option<&Layer> {
        self.mask_outline.as_ref().or_else(|| self.synthetic_set()?.layer(Role::Outline))
    }

    /// What a correction starts from, on the T1w's grid: the user's mask, or else what the model outlined.
    pub(super) fn mask_to_edit(&self) -> Option<Arc<Volume<bool>>> {
        let grid = self.t1.as_ref()?.image.grid;
        Some(match (self.lesion(), self.found_outline()) {
            (Some(lesion), _) if lesion.mask.grid.matches(&grid) => lesion.mask.clone(),
            (Some(lesion), _) => lesion.mask.resampled_mask(grid).into(),
            (None, Some(found)) => marked(&found, grid).into(),
            (None, None) => Volume::filled(grid, false).into(),
        })
    }

    /// The model's, where the user has no mask and it is not blank.
    fn found_outline(&self) -> Option<Layer> {
        let set = self.synthetic_set().filter(|_| self.lesion().is_none());
        set.and_then(DataSet::outline).filter(|found| !found.is_blank)
    }

    pub(super) fn paint(&mut self, dab: Dab) {
        if let Some(mask) = self.mask_to_edit() {
            let voxels: Vec<usize> = dab.voxels(&mask.grid).collect();
            self.stroke(mask, &voxels, !dab.erases);
        }
    }

    pub(super) fn edit_mask(&mut self, edit: MaskEdit) {
        let Some(mask) = self.mask_to_edit() else { return };
        let (voxels, is_inside) = match edit {
            MaskEdit::Clear => ((0..mask.data.len()).filter(|&index| mask.data[index]).collect(), false),
            MaskEdit::Delete(voxels) => (voxels, false),
            MaskEdit::Grow(growth) => (self.grown(growth, &mask.grid).into(), true),
            MaskEdit::SetKind(voxels, kind) => return self.set_kind(mask, &voxels, kind),
        };
        self.stroke(mask, &voxels, is_inside);
        self.end_stroke();
    }

    /// Puts voxels into the mask or takes them out, as part of the stroke in hand.
    fn stroke(&mut self, mask: Arc<Volume<bool>>, voxels: &[usize], is_inside: bool) {
        let flipped: Vec<usize> = voxels.iter().copied().filter(|&index| mask.data[index] != is_inside).collect();
        if !flipped.is_empty() {
            self.mask_history.current.extend(&flipped);
            self.carry_out(mask, Step::Flip(flipped.into()));
        }
    }

    fn set_kind(&mut self, mask: Arc<Volume<bool>>, voxels: &[usize], kind: LesionKind) {
        let Some(bounds) = mask.bounds(1) else { return };
        let earlier = self.lesion().and_then(|lesion| lesion.kinds.as_ref());
        let mut kinds = earlier.map_or_else(|| Volume::filled(bounds, None), |old| old.resampled_nearest(bounds, None));
        let bounds_from_mask = bounds.voxel_from(&mask.grid);
        let in_bounds =
            |&index: &usize| bounds.nearest_index(bounds_from_mask.transform_point3(mask.grid.point(index)));
        for index in voxels.iter().filter_map(in_bounds) {
            kinds.data[index] = Some(kind);
        }
        let inverse = self.carry_out(mask, Step::Kinds(Some(kinds.into())));
        self.mask_history.record(inverse);
    }

    pub(super) fn undo(&mut self) {
        self.mask_history.end_stroke();
        if let Some((mask, step)) = self.lesion().map(|lesion| lesion.mask.clone()).zip(self.mask_history.done.pop()) {
            let inverse = self.carry_out(mask, step);
            self.mask_history.undone.push(inverse);
        }
    }

    pub(super) fn redo(&mut self) {
        if let Some((mask, step)) = self.lesion().map(|lesion| lesion.mask.clone()).zip(self.mask_history.undone.pop())
        {
            let inverse = self.carry_out(mask, step);
            self.mask_history.done.push(inverse);
        }
    }

    /// Makes `mask` the user's own after one step, and gives the step that undoes it.
    fn carry_out(&mut self, mut mask: Arc<Volume<bool>>, step: Step) -> Step {
        self.mask_history.is_from_model |= self.found_outline().is_some();
        let mut kinds = self.lesion().and_then(|lesion| lesion.kinds.clone());
        let inverse = match step {
            Step::Flip(voxels) => {
                let data = &mut Arc::make_mut(&mut mask).data;
                for &index in voxels.iter() {
                    data[index] ^= true;
                }
                Step::Flip(voxels)
            }
            Step::Kinds(new) => Step::Kinds(std::mem::replace(&mut kinds, new)),
        };
        if let Some(scan) = &mut self.t1 {
            scan.set_lesion(Some(Lesion { mask, kinds, path: DRAWN.into() }));
        }
        self.mask_history.unsaved = true;
        self.mask_history.unused = true;
        self.outline_mask();
        inverse
    }

    /// Saves the user's mask, or with none what the model outlined.
    pub fn save_mask(&self, path: &Path) -> Result<Vec<Change>> {
        let found = self.synthetic_set().and_then(DataSet::outline);
        let (mask, origin) = match (self.lesion(), found.as_ref().and_then(|found| Some((found, *found.data.grid()?))))
        {
            (Some(lesion), _) => (lesion.labels(), self.mask_origin()),
            (None, Some((found, grid))) => (marked(found, grid).as_weights(), Origin::Synthetic),
            (None, None) => fail!("there is no lesion mask to save"),
        };
        Destination::check_file(path, &Vec::from_iter(self.t1_file.as_deref()), true)?;
        let (mut writer, name) = MapWriter::single_file(path, Convention::default(), origin)?;
        writer.frames(&name, "Lesion mask", mask.grid, &[mask.data])?;
        writer.commit()?;
        Ok(vec![Change::MaskSaved(path.to_owned())])
    }

    pub(super) fn mask_saved(&mut self, path: PathBuf) {
        if let Some(lesion) = self.t1.as_mut().and_then(|scan| scan.lesion.as_mut()) {
            lesion.path = path;
        }
        self.mask_history.unsaved = false;
    }
}

impl Dab {
    pub(super) fn voxels(self, grid: &Grid) -> impl Iterator<Item = usize> {
        let spacing = grid.spacing_mm();
        let ends = [self.from, self.to].map(|end| grid.voxel_at(end).as_dvec3());
        // The smallest brush still takes the voxel that it is on.
        let radius_mm = self.radius_mm.max(0.5 * spacing.min_element());
        let size = DVec3::from(grid.dims.map(|size| size as f64));
        let low = (ends[0].min(ends[1]) - radius_mm / spacing).floor().clamp(DVec3::ZERO, size);
        let high = (ends[0].max(ends[1]) + radius_mm / spacing + 1.0).ceil().clamp(DVec3::ZERO, size);
        let start = low.to_array().map(|index| index as isize);
        let window = grid.window(start, (high - low).to_array().map(|count| count as usize));
        let path = self.to - self.from;
        (0..window.len()).filter_map(move |index| {
            let offset = window.world(window.point(index)) - self.from;
            let along = (offset.dot(path) / path.length_squared().max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            let offset = offset - along * path;
            let is_inside = match self.flat {
                // A slice at an angle to the voxels passes through all those whose centres are this near.
                Some(normal) => {
                    let thickness_mm = (grid.world_from_voxel.matrix3.transpose() * normal).abs().element_sum();
                    offset.dot(normal).abs() <= 0.5 * thickness_mm && offset.reject_from(normal).length() <= radius_mm
                }
                None => offset.length() <= radius_mm,
            };
            let voxel = window.voxel(index);
            is_inside.then(|| grid.index([0, 1, 2].map(|axis| voxel[axis] + start[axis] as usize)))
        })
    }
}

/// The voxels of a grid that an outline goes around.
fn marked(outline: &Layer, grid: Grid) -> Volume<bool> {
    let own_from_voxel = outline.data.grid().unwrap_or(&grid).voxel_from(&grid);
    let value = |voxel| outline.data.scalar(Measure::Value, own_from_voxel.transform_point3(voxel));
    Volume::from_fn(grid, |_, voxel| value(voxel).is_some_and(|value| value >= ABNORMAL))
}

/// A point well inside each of the largest lesions.
pub(super) fn foci(outline: &Layer) -> Vec<DVec3> {
    const MOST: usize = 6;
    const SPACING_MM: f64 = 2.0;
    let Some(grid) = outline.data.grid().filter(|_| !outline.is_blank) else { return Vec::new() };
    let whole = marked(outline, grid.with_spacing(SPACING_MM));
    let Some(bounds) = whole.bounds(4) else { return Vec::new() };
    let mut rest = whole.resampled_nearest(bounds, false);
    let mut foci = Vec::new();
    while foci.len() < MOST && rest.count() > 0 {
        let lesion = rest.largest_component();
        let depth = lesion.as_weights().blurred_mm(6.0);
        let deepest =
            (0..bounds.len()).filter(|&i| lesion.data[i]).max_by(|&a, &b| depth.data[a].total_cmp(&depth.data[b]));
        foci.extend(deepest.map(|index| bounds.world(bounds.point(index))));
        rest = rest.zip(&lesion, |rest, taken| rest && !taken);
    }
    foci
}

#[cfg(test)]
mod tests {
    use glam::DAffine3;

    use super::*;
    use crate::study::Scan;
    use crate::testing::voxel_axes;

    #[test]
    fn strokes_land_where_they_are_aimed_on_any_grid_and_are_undone_exactly() {
        for axes in voxel_axes() {
            let grid = Grid::centred([40; 3], 1.0).moved(DAffine3::from_mat3(axes));
            let scan = Scan::new("", Path::new(""), Volume::filled(grid, 1.0).into(), Vec::new());
            let mut study = Study { t1: Some(scan), ..Study::default() };
            let from = DVec3::new(5.0, 0.0, 0.0);
            let to = DVec3::new(5.0, 6.0, 0.0);
            let mask = |study: &Study| study.lesion().unwrap().mask.clone();

            study.apply(Change::Paint(Dab { from, to, radius_mm: 5.0, flat: None, erases: false }));
            study.apply(Change::EndStroke);
            let painted = mask(&study);
            // A ball and a cylinder.
            assert!((painted.count() as f64 / (523.6 + 471.2) - 1.0).abs() < 0.05, "{}", painted.count());
            assert!(crate::register::centroid(&painted.as_weights()).distance(from.midpoint(to)) < 0.2);

            study.apply(Change::Paint(Dab { from, to, radius_mm: 100.0, flat: Some(DVec3::Z), erases: true }));
            let erased = mask(&study);
            let at = |height| grid.voxel_at(from + DVec3::Z * height);
            assert_eq!([-2.5, 0.0, 2.5].map(|height| erased.nearest(at(height))), [true, false, true].map(Some));
            study.apply(Change::Undo);
            assert!(mask(&study) == painted);
            assert!(study.has_unsaved());
            study.apply(Change::Redo);
            assert!(mask(&study) == erased);
        }
    }
}

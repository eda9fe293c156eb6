//! The network that sees the whole head. It works in the template's affine space, where the other hemisphere is a
//! flip away and every head has one size.

use bytemuck::{Pod, Zeroable};
use glam::{DAffine3, DVec3};
use rayon::prelude::*;

use super::{ABNORMAL, Task};
use crate::error::Result;
use crate::network::{Compute, download, upload};
use crate::progress::Progress;
use crate::register::{Anatomy, GREY, Levelling, Placement, Template};
use crate::volume::{Channels, Grid, Volume, ramp};

/// The network's input channels: three from the T1w and three from the template.
pub const INPUTS: usize = 6;
/// Its output channels, one for each field of `Outline`.
pub const OUTPUTS: usize = Outline::COUNT;
/// The channels at each level, finest first. The lesion network has the same.
pub const WIDTHS: [usize; 4] = [16, 32, 64, 64];

/// The probability of each.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Outline {
    pub brain: f32,
    pub ventricle: f32,
    /// It keeps lesions in the brain's mask and out of its bias field, and is a second opinion on them.
    pub lesion: f32,
}

impl Channels for Outline {}

impl Outline {
    /// Logits are the network's outputs times this, so that it can become sure of itself in few steps.
    pub const LOGIT_GAIN: f32 = 4.0;
    /// Added to the lesion's logit. Real lesions are less plain than painted ones, and the network doubts them more.
    const BENEFIT_OF_DOUBT: f32 = 1.2;

    fn of_outputs(outputs: &[f32]) -> Self {
        let [brain, ventricle, lesion] = [(0, 0.0), (1, 0.0), (2, Self::BENEFIT_OF_DOUBT)].map(|(part, shift)| {
            let logit = Self::LOGIT_GAIN * outputs[part] + shift;
            if logit.is_nan() { 0.0 } else { (1.0 + (-logit).exp()).recip() }
        });
        Self { brain, ventricle, lesion }
    }
}

/// The template's brain and the skull around it, symmetric about x = 0.
pub fn outline_grid() -> Grid {
    let first = DVec3::new(-87.0, -120.0, -80.0);
    let world_from_voxel = DAffine3::from_translation(first) * DAffine3::from_scale(DVec3::splat(2.0));
    Grid { dims: [88, 104, 88], world_from_voxel }
}

/// Makes the outline network's inputs, and runs it.
pub struct Outliner {
    /// On the [`outline_grid`]: the template's T1w, how deep in its brain each voxel is, and whether in white matter.
    expected: Volume<[f32; 3]>,
}

impl Outliner {
    /// Lays the template on the outline's grid, once for any number of heads.
    pub fn new(template: &Template) -> Self {
        let [t1, brain] = [&template.t1, &template.brain].map(|image| image.resampled(outline_grid()));
        let depth = brain.blurred_mm(8.0);
        let white = t1.map(|level| ramp(level, 0.92, 1.0)).blurred_mm(3.0);
        let expected = Volume::from_fn(t1.grid, |i, _| {
            [centred(t1.data[i] * brain.data[i]), 2.0 * depth.data[i] - 1.0, 2.0 * white.data[i]]
        });
        Self { expected }
    }

    /// The network's inputs for a T1w on a box of the [`outline_grid`] that spans its width.
    pub fn inputs(&self, t1: &Volume<f32>) -> Volume<[f32; INPUTS]> {
        let width = t1.grid.dims[0];
        let expected = self.expected.resampled_nearest(t1.grid, [0.0; 3]);
        Volume::from_fn(t1.grid, |index, _| {
            let opposite = t1.data[index + width - 1 - 2 * (index % width)];
            let level = t1.data[index];
            let [template, depth, white] = expected.data[index];
            // A plaque may be only a twentieth darker than the white matter around it.
            let near_white = 3.0 * ramp(level, 0.8, 1.1);
            [centred(level), centred(level) - centred(opposite), near_white, template, depth, white]
        })
    }

    /// Outlines a head, in its own space. Also gives the levelling that goes with that outline.
    ///
    /// `upright` is the scan on the [`outline_grid`], where the placement lays that.
    pub fn outline(
        &self,
        weights: &[f32],
        upright: &Volume<f32>,
        placement: &Placement,
        given_lesion: Option<&Volume<f32>>,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<(Volume<Outline>, Levelling)> {
        /// A lesion of more voxels than this, 8 mL, bends the bias field that is fitted through it.
        const MISLEADING: usize = 1000;
        let mut look = |levelling: &Levelling, mirror: bool| {
            let t1 = Volume { grid: outline_grid(), data: levelling.apply(upright).data };
            let found = self.run(weights, &if mirror { t1.mirrored() } else { t1 }, compute, progress)?;
            let found = Volume { grid: upright.grid, data: found };
            Ok(if mirror { found.mirrored() } else { found })
        };
        let mut levelling = placement.levelling(given_lesion);
        let mut plain = look(&levelling, false)?;
        let lesion = plain.map(|found| found.lesion);
        if given_lesion.is_none() && lesion.map(|value| value >= ABNORMAL).count() > MISLEADING {
            levelling = placement.levelling(Some(&lesion));
            plain = look(&levelling, false)?;
        }
        // With its mirror image's outline averaged in, neither side is favoured.
        let mean = plain.zip(&look(&levelling, true)?, |mut sum, other| {
            sum.add_scaled(&other, 1.0);
            sum.scaled(0.5)
        });
        Ok((mean, levelling))
    }

    fn run(
        &self,
        weights: &[f32],
        t1: &Volume<f32>,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Vec<Outline>> {
        let generator = Task::Outline.generator();
        let [x, y, z] = t1.grid.dims;
        let outputs = compute.run(progress, |device| {
            let inputs = upload(self.inputs(t1).data.into_flattened(), [1, z, y, x, INPUTS], device);
            download(generator.forward(&generator.plan.upload(weights, device), inputs))
        })?;
        Ok(outputs.par_chunks(OUTPUTS).map(Outline::of_outputs).collect())
    }
}

fn centred(level: f32) -> f32 {
    3.0 * (level - GREY)
}

/// One smooth piece with no holes, on the 1 mm box that holds it.
pub fn brain_mask(
    outline: &Volume<Outline>,
    given_lesion: Option<&Volume<f32>>,
    placement: &Placement,
    template: &Template,
) -> Result<Volume<bool>> {
    /// A little over a half, because the labels that taught the network take in some dura.
    const EDGE: f32 = 0.54;
    let expected = outline.grid.moved(placement.subject_from_template().inverse());
    let expected = template.brain.resampled_nearest(expected, 0.0);
    let given = given_lesion.map(|lesion| lesion.resampled(outline.grid));
    let mut brain = Volume::from_fn(outline.grid, |index, _| {
        let found = outline.data[index];
        // A mask that is drawn by hand may stray into the skull.
        let given = given.as_ref().map_or(0.0, |lesion| lesion.data[index] * expected.data[index]);
        found.brain.max(found.lesion).max(given)
    });
    let mut solid = brain.map(|share| share > EDGE).largest_component().without_holes_in_slices();
    if solid.count() < expected.map(|share| share > 0.5).count() / 4 {
        // This is no T1w of a brain. The checks that say so need a mask all the same.
        brain = placement.rough_warp.pull(&template.brain, outline.grid);
        solid = brain.map(|share| share > EDGE);
    }
    let inner = solid.eroded(1);
    let outer = solid.dilated(2);
    let brain = Volume::from_fn(brain.grid, |index, _| {
        let least = if inner.data[index] { 1.0 } else { EDGE * f32::from(solid.data[index]) };
        f32::from(outer.data[index]) * brain.data[index].max(least)
    });
    let grid = Anatomy::box_around(&solid.resampled_nearest(placement.search_box, false), placement)?;
    let smooth = brain.blurred_voxels([0.6; 3]).resampled(grid);
    Ok(smooth.zip(&placement.in_view(grid), |share, in_view| share > EDGE && in_view))
}

//! What the tissue networks learn from in one step.

use burn::tensor::Device;
use burn::tensor::activation::log_softmax;
use bytemuck::Zeroable;
use glam::Vec3;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::losses::{lesion_loss, outline_loss};
use crate::error::Result;
use crate::network::{Generator, download, upload};
use crate::simulate::{Head, Patient, Random};
use crate::tissue::{Outline, Outliner, Task, outline_grid, share_inputs};
use crate::volume::{Channels, Grid, Volume};

/// Drawing a patient takes nearly as long as learning from them, so each draw serves this many steps.
pub const BATCHES_PER_DRAW: usize = 2;

/// One step's images, and what the network should say of each voxel.
pub struct TissueBatch {
    /// Images, z, y and x.
    pub shape: [usize; 4],
    pub inputs: Vec<f32>,
    pub targets: Vec<f32>,
}

/// Two boxes of one patient, mostly around a lesion. The second is seen in a mirror, and with another contrast.
pub fn outline_batches(
    heads: &[Head],
    outliner: &Outliner,
    draw: usize,
    random: &mut Random,
) -> [TissueBatch; BATCHES_PER_DRAW] {
    const BOX: [usize; 3] = [48, 48, 40];
    /// Now and then the network sees a whole head, as it will in use.
    const DRAWS_PER_WHOLE_HEAD: usize = 20;
    let patient = Patient::reshaped(heads.choose(random).expect("there is at least one head"), random);
    let whole = outline_grid();
    let centre = match patient.lesion_centre().filter(|_| random.random_bool(0.85)) {
        Some(centre) => centre + 40.0 * (Vec3::from(random.random::<[f32; 3]>()) - 0.5),
        None => patient.any_point(random),
    };
    let centre = whole.voxel_at(centre.as_dvec3());
    let around = |centre, dims| box_around(&whole, centre, dims);
    // The whole width is drawn, since the other hemisphere is an input.
    let is_whole = (draw + 1).is_multiple_of(DRAWS_PER_WHOLE_HEAD);
    let (t1, truth) = patient.draw(if is_whole { whole } else { around(centre, [whole.dims[0], BOX[1], BOX[2]]) });
    // A soft edge tells the network where the surface lies within a voxel.
    let brain = truth.map(|truth| truth.brain).blurred_voxels([0.6; 3]);
    let targets = truth.zip(&brain, |truth, brain| Outline { brain, ventricle: truth.ventricle, lesion: truth.lesion });

    let batch = |t1: &Volume<f32>, targets: &Volume<Outline>, grid: Grid| TissueBatch {
        shape: [1, grid.dims[2], grid.dims[1], grid.dims[0]],
        inputs: outliner.inputs(t1).resampled_nearest(grid, Zeroable::zeroed()).data.into_flattened(),
        targets: bytemuck::cast_slice(&targets.resampled_nearest(grid, Outline::zeroed()).data).to_vec(),
    };
    let first = batch(&t1, &targets, if is_whole { whole } else { around(centre, BOX) });
    let opposite = centre.with_x(whole.dims[0] as f32 - centre.x + random.random_range(-8.0..8.0));
    let gamma = random.random_range(0.85..1.15);
    [first, batch(&t1.map(|level| level.powf(gamma)).mirrored(), &targets.mirrored(), around(opposite, BOX))]
}

/// The box of a grid whose middle is as near as it can be to a voxel.
pub fn box_around(whole: &Grid, centre: Vec3, dims: [usize; 3]) -> Grid {
    let start = |a: usize| (centre[a] as isize - dims[a] as isize / 2).clamp(0, (whole.dims[a] - dims[a]) as isize);
    whole.window([0, 1, 2].map(start), dims)
}

/// A few small cubes, each of another patient.
pub fn shares_batch(heads: &[Head], random: &mut Random) -> TissueBatch {
    const CUBES: usize = 2;
    const SIDE: usize = 32;
    let mut batch = TissueBatch { shape: [CUBES, SIDE, SIDE, SIDE], inputs: Vec::new(), targets: Vec::new() };
    for _ in 0..CUBES {
        let head = heads.choose(random).expect("there is at least one head");
        let patient =
            if random.random_bool(0.6) { Patient::in_place(head, random) } else { Patient::reshaped(head, random) };
        let centre = patient.lesion_centre().filter(|_| random.random_bool(0.15));
        let centre = head.grid().voxel_at(centre.unwrap_or_else(|| patient.any_point(random)).as_dvec3());
        let start = centre.to_array().map(|at| at as isize - SIDE as isize / 2);
        let (t1, truth) = patient.draw(head.grid().window(start, [SIDE; 3]));
        let mask: Volume<bool> = truth.map(|truth| truth.brain > 0.5);
        batch.inputs.extend(t1.zip(&mask, share_inputs).data.into_flattened());
        let targets = truth.zip(&mask, |truth, inside| truth.shares.scaled(f32::from(inside)));
        batch.targets.extend(bytemuck::cast_slice::<_, f32>(&targets.data));
    }
    batch
}

impl TissueBatch {
    /// The task's loss on this batch, and its gradient in the order of `weights`.
    pub fn gradient(
        &self,
        task: Task,
        generator: &Generator,
        weights: &[f32],
        device: &Device,
    ) -> Result<(f32, Vec<f32>)> {
        let device = &device.clone().autodiff();
        let [count, z, y, x] = self.shape;
        let voxels = self.shape.iter().product::<usize>();
        let parameters = generator.plan.upload(weights, device).tracked();
        let inputs = upload(self.inputs.clone(), [count, z, y, x, self.inputs.len() / voxels], device);
        let shape = [voxels, generator.outputs];
        let logits = generator.forward(&parameters, inputs).reshape(shape);
        let targets = upload(self.targets.clone(), shape, device);
        let loss = match task {
            Task::Outline => outline_loss(logits, targets),
            Task::Lesions => lesion_loss(logits, targets),
            Task::Fractions => -(log_softmax(logits, 1) * targets).sum() / voxels as f32,
        };
        let gradient = download(parameters.gradient(&loss.backward()))?;
        Ok((download(loss)?[0], gradient))
    }
}

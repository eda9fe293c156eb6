//! What the lesion network learns from in one step.

use bytemuck::Zeroable;
use glam::Vec3;
use rand::RngExt;

use super::batches::{BATCHES_PER_DRAW, TissueBatch, box_around};
use crate::simulate::{Clinic, Random};
use crate::tissue::{Contrasts, LesionOdds, Outliner, lesion_grid};
use crate::volume::{Grid, Volume};

/// Two boxes of one patient, mostly around a lesion. The first has no FLAIR. The second is seen in a mirror, and often
/// has one.
pub fn lesion_batches(
    clinic: &Clinic,
    outliner: &Outliner,
    draw: usize,
    random: &mut Random,
) -> [TissueBatch; BATCHES_PER_DRAW] {
    const BOX: [usize; 3] = [48, 48, 40];
    /// Now and then the network sees a whole brain, as it will in use.
    const DRAWS_PER_WHOLE_BRAIN: usize = 24;
    let visit = clinic.visit(random);
    let whole = lesion_grid();
    let centre = match visit.lesion_centre().filter(|_| random.random_bool(0.8)) {
        Some(centre) => centre + 40.0 * (Vec3::from(random.random::<[f32; 3]>()) - 0.5),
        None => visit.any_point(random),
    };
    let centre = whole.voxel_at(centre.as_dvec3());
    // The whole width is drawn, since the other hemisphere is an input.
    let is_whole = (draw + 1).is_multiple_of(DRAWS_PER_WHOLE_BRAIN);
    let slab = if is_whole { whole } else { box_around(&whole, centre, [whole.dims[0], BOX[1], BOX[2]]) };
    let (scans, truth) = visit.draw(slab);

    let batch = |scans: &Volume<Contrasts>, truth: &Volume<LesionOdds>, grid: Grid| TissueBatch {
        shape: [1, grid.dims[2], grid.dims[1], grid.dims[0]],
        inputs: outliner.lesion_inputs(scans).resampled_nearest(grid, Zeroable::zeroed()).data.into_flattened(),
        targets: bytemuck::cast_slice(&truth.resampled_nearest(grid, LesionOdds::zeroed()).data).to_vec(),
    };
    let without_flair = scans.map(|voxel| Contrasts { flair: 0.0, ..voxel });
    let first = batch(&without_flair, &truth, if is_whole { whole } else { box_around(&whole, centre, BOX) });

    // Real FLAIRs teach more than drawn ones.
    let has_flair = random.random_bool(if visit.is_real() { 0.85 } else { 0.4 });
    let gamma = random.random_range(0.8..1.25);
    let changed =
        if has_flair { scans } else { without_flair }.map(|voxel| Contrasts { t1: voxel.t1.powf(gamma), ..voxel });
    let opposite = centre.with_x(whole.dims[0] as f32 - centre.x + random.random_range(-10.0..10.0));
    [first, batch(&changed.mirrored(), &truth.mirrored(), box_around(&whole, opposite, BOX))]
}

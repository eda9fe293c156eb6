//! The papers' other direction: a synthetic T1w from diffusion data, by G_X.

use super::{T1_SPAN, VOXEL_SIZES_MM};
use crate::diffusion::{Density, LogDomain, Manifold, Target, Tensor, at_usual_b};
use crate::error::{Error, Result, fail};
use crate::model::{Design, Model};
use crate::network::{Compute, Tiling};
use crate::progress::Progress;
use crate::register::Anatomy;
use crate::volume::{MaskIndex, MaskedVolume};
use crate::warning::Remedy;

/// No head is longer, and a larger box could not be held at the fine spacing.
const LONGEST_MM: f64 = 400.0;

/// The diffusion data that a T1w is predicted from.
#[derive(Clone, Copy)]
pub enum Diffusion<'a> {
    Tensors(&'a MaskedVolume<Tensor>),
    Odfs(&'a MaskedVolume<Density>),
}

/// A brain with no skull, in which white matter is near 1. It lies on the input's grid, unless a voxel size is given.
pub fn reverse(
    diffusion: Diffusion,
    model: &Model,
    voxel_size_mm: Option<f64>,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<MaskedVolume<f32>> {
    if voxel_size_mm.is_some_and(|size| !VOXEL_SIZES_MM.contains(&size)) {
        fail!("the voxel size must be from {} to {} mm", VOXEL_SIZES_MM.start(), VOXEL_SIZES_MM.end());
    }
    let (of_odfs, kind) = if let Diffusion::Odfs(_) = diffusion { (true, "ODFs") } else { (false, "tensors") };
    let mut fitting = model.predictors.iter().filter(|(target, _)| (**target == Target::Odf) == of_odfs);
    let Some((design, weights)) = fitting.find_map(|(_, network)| Some((network.design, network.reverse.as_ref()?)))
    else {
        fail!(
            Remedy::TrainReverse => "the model {} cannot go back from {kind} to a T1w",
            model.name
        );
    };
    let network = Network { design, weights, model };
    let (t1, own) = match diffusion {
        Diffusion::Tensors(tensors) => {
            (network.run(&at_usual_b(tensors, None).map(Manifold::log), compute, progress)?, &tensors.mask_index)
        }
        Diffusion::Odfs(odfs) => (network.run(&odfs.map(|odf| odf.root().log()), compute, progress)?, &odfs.mask_index),
    };
    let Some(size) = voxel_size_mm else { return Ok(t1.resampled_onto(own.clone())) };
    let grid = own.grid.with_spacing(size);
    super::check_output(&grid)?;
    Ok(t1.resampled_onto(MaskIndex::new(&own.mask().resampled_mask(grid))))
}

struct Network<'a> {
    design: Design,
    weights: &'a [f32],
    model: &'a Model,
}

impl Network<'_> {
    fn run<L: LogDomain>(
        &self,
        logs: &MaskedVolume<L>,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<MaskedVolume<f32>> {
        let spacings = self.model.template.spacings;
        let bounds = logs.mask_index.mask().bounds(2).ok_or_else(|| Error::failed("it holds no data"))?;
        if (0..3).any(|axis| bounds.dims[axis] as f64 * bounds.spacing_mm()[axis] > LONGEST_MM) {
            fail!("its data span more than {LONGEST_MM} mm, far more than a head; check the header's units");
        }
        let grid = bounds.canonical().with_spacing(spacings.t1_mm).covering(&bounds, Anatomy::SIDE_MULTIPLE);
        // By way of the coarse grid, as in training.
        let fine = logs.resampled(grid.with_spacing(spacings.diffusion_mm)).resampled(grid);
        if fine.values.is_empty() {
            fail!("it holds too few voxels");
        }
        let domain = self.design.domain;
        let channels = self.design.domain.channels();
        let inputs = &|[first, y, z]: [isize; 3], inputs: &mut [f32]| {
            for (x, inputs) in (first..).zip(inputs.chunks_mut(channels)) {
                if let Some(log) = grid.checked_index([x, y, z]).and_then(|index| fine.get(index)) {
                    domain.encode(log.channels(), inputs);
                }
            }
        };
        let generator = &self.design.reverse_generator();
        let tiling = Tiling { generator, weights: self.weights, inputs, brain: &fine.mask_index, side: Tiling::SIDE };
        let logits = tiling.run("Running the network", compute, progress)?;
        let values = logits.iter().map(|logit| T1_SPAN / (1.0 + (-logit).exp())).collect();
        Ok(MaskedVolume { mask_index: fine.mask_index.clone(), values })
    }
}

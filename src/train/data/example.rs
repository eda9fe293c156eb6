//! One person as a network sees them, and random patches of that.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngExt};

use super::scan::AlignedDwi;
use super::subject::{InScan, Subject};
use crate::diffusion::{LogOdf, LogTensor, Manifold, Target};
use crate::model::{Design, Prior};
use crate::register::Template;
use crate::synth::{NetworkInputs, SharedFeatures, T1_CENTRE, T1_GAIN};
use crate::train::config::Config;
use crate::volume::{Grid, MaskedVolume, Spacings};

/// One person's network inputs, the scans to learn from, and the scan to score against.
pub struct Example {
    pub network_inputs: NetworkInputs,
    pub measurements: Vec<Measurement>,
    pub reference: Option<AlignedDwi>,
}

/// One scan's values in the design's domain, on the coarse grid.
pub struct Measurement {
    /// Each voxel's anisotropy, and where its value starts in `values`. Absent where training must not look.
    voxels: MaskedVolume<(f32, usize)>,
    values: Vec<f32>,
    quality: f32,
    extra_blur_mm2: f32,
}

/// Patches in memory, one after another. Arrays are on the fine grid, unless they say otherwise.
#[derive(Clone, Default)]
pub struct Patches {
    pub count: usize,
    pub dims: [usize; 3],
    pub spacings: Spacings,
    /// For each patch and axis: how far, in fine voxels, the fine box starts past the coarse one.
    pub offsets: Vec<[f32; 3]>,
    pub inputs: Vec<f32>,
    /// 1 in the brain.
    pub mask: Vec<f32>,
    /// Coarse: the prior's value and the bases.
    pub terms: Vec<f32>,
    /// Coarse: the measured value.
    pub measured: Vec<f32>,
    /// Coarse: 1 where there is a measurement.
    pub known: Vec<f32>,
    /// Coarse: its FA or GFA.
    pub anisotropy: Vec<f32>,
    /// For each patch: see [`AlignedDwi::extra_blur_mm2`].
    pub extra_blur_mm2: Vec<f32>,
}

impl Patches {
    /// The size of each patch on the coarse grid.
    pub fn coarse_dims(&self) -> [usize; 3] {
        self.spacings.coarse_dims(self.dims)
    }
}

/// With one person, every fifth coronal slab of 20 mm is kept for validation.
pub fn in_validation_region(grid: &Grid, index: usize) -> bool {
    ((grid.voxel(index)[1] as f64 + 0.5) * grid.spacing_mm().y / 20.0) as usize % 5 == 2
}

impl Example {
    /// With `hide_validation_region`, the part of the brain that validates is left out of the measurements.
    pub fn new(
        design: Design,
        subject: Subject,
        template: &Template,
        prior: &Prior,
        hide_validation_region: bool,
    ) -> Self {
        let measure = if design.domain.target() == Target::Odf {
            Measurement::new::<LogOdf>
        } else {
            Measurement::new::<LogTensor>
        };
        Self {
            network_inputs: NetworkInputs::new(design, &SharedFeatures::new(&subject.anatomy, template), prior)
                .with_terms_kept(),
            measurements: subject
                .scans
                .iter()
                .filter_map(|scan| measure(design, scan, hide_validation_region))
                .collect(),
            reference: subject.reference,
        }
    }

    /// Adds a patch around a random measured voxel, of a scan that is chosen by its quality.
    pub fn add_patch(&self, patches: &mut Patches, config: &Config, random: &mut impl Rng) {
        let network_inputs = &self.network_inputs;
        let dims = config.patch;
        let measurement = self.measurements.choose_weighted(random, |measurement| measurement.quality).ok();
        let candidates = measurement.map_or(&network_inputs.mask_index, |measurement| &measurement.voxels.mask_index);
        let centre = candidates.grid.voxel(candidates.indices().choose(random).map_or(0, |&index| index as usize));

        // Gains and their inputs are scalars, so a patch may be read along any axes with no tensor to reorient.
        let mut axes = [0, 1, 2];
        let mut flips = [false; 3];
        if config.augment && network_inputs.design.uses_prior && dims == [dims[0]; 3] {
            axes.shuffle(random);
            flips = random.random();
        }
        let coarse_dims = network_inputs.spacings.coarse_dims(dims);
        let ratio = network_inputs.spacings.ratio();
        let mut coarse_start = [0; 3];
        let mut start = [0; 3];
        let mut offsets = [0.0; 3];
        for (a, axis) in axes.into_iter().enumerate() {
            coarse_start[a] = centre[axis] as isize - coarse_dims[a] as isize / 2;
            let corner = coarse_start[a] as f32 * ratio;
            let spare = coarse_dims[a] as f32 * ratio - dims[a] as f32;
            start[a] = (corner + 0.5 * spare).round() as isize;
            offsets[a] = if flips[a] { spare - (start[a] as f32 - corner) } else { start[a] as f32 - corner };
        }
        let place_in = |voxel: [usize; 3], start: [isize; 3], dims: [usize; 3]| {
            let mut place = [0; 3];
            for (a, axis) in axes.into_iter().enumerate() {
                place[axis] = start[a] + (if flips[a] { dims[a] - 1 - voxel[a] } else { voxel[a] }) as isize;
            }
            place
        };
        let place = |voxel| place_in(voxel, start, dims);

        let mut inputs = network_inputs.inputs(dims, place);
        let lattice = Grid { dims, ..*network_inputs.grid() };
        let in_brain = |i| {
            network_inputs
                .grid()
                .checked_index(place(lattice.voxel(i)))
                .is_some_and(|index| network_inputs.in_brain(index))
        };
        let mask: Vec<f32> = (0..lattice.len()).map(|i| f32::from(in_brain(i))).collect();
        if config.augment {
            vary_t1(&mut inputs, &mask, &lattice, random);
        }
        patches.count += 1;
        patches.dims = dims;
        patches.spacings = network_inputs.spacings;
        patches.offsets.push(offsets);
        patches.inputs.extend(inputs);
        patches.mask.extend(mask);
        patches.extra_blur_mm2.push(measurement.map_or(0.0, |measurement| measurement.extra_blur_mm2));

        let lattice = Grid { dims: coarse_dims, ..lattice };
        let channels = network_inputs.design.domain.channels();
        let zeros = vec![0.0; network_inputs.terms.per_slot];
        for i in 0..lattice.len() {
            let index =
                network_inputs.mask_index.grid.checked_index(place_in(lattice.voxel(i), coarse_start, coarse_dims));
            let start = patches.terms.len();
            patches.terms.extend(&zeros);
            if let Some(slot) = index.and_then(|index| network_inputs.mask_index.slot(index)) {
                network_inputs.terms.fill(slot, &mut patches.terms[start..]);
            }
            let found = measurement.zip(index).and_then(|(measurement, index)| {
                measurement.voxels.get(index).map(|&(anisotropy, start)| (anisotropy, &measurement.values[start..]))
            });
            let (anisotropy, value) = found.unwrap_or((0.0, &zeros));
            patches.measured.extend(&value[..channels]);
            patches.known.push(f32::from(found.is_some()));
            patches.anisotropy.push(anisotropy);
        }
    }
}

/// Changes the T1w as another scanner would: its sharpness, contrast, brightness and noise.
fn vary_t1(inputs: &mut [f32], mask: &[f32], lattice: &Grid, random: &mut impl Rng) {
    let count = inputs.len() / mask.len();
    let t1 = crate::volume::Volume { grid: *lattice, data: inputs.iter().step_by(count).copied().collect() };
    let sigma = if random.random_bool(0.4) { random.random_range(0.3..0.9) } else { 0.0 };
    let gain = random.random_range(0.85..1.15);
    let shift = random.random_range(-0.03..0.03);
    let bend = random.random_range(-0.1..0.1);
    let noise = random.random_range(0.0..0.03) * T1_GAIN;
    for ((inputs, value), inside) in inputs.chunks_mut(count).zip(t1.blurred_voxels([sigma; 3]).data).zip(mask) {
        let varied = gain * value
            + bend * value * value
            + shift * T1_GAIN
            + noise * random.sample::<f32, _>(rand_distr::StandardNormal);
        inputs[0] = inside * varied.max(-T1_GAIN * T1_CENTRE);
    }
}

impl Measurement {
    fn new<L: InScan>(design: Design, scan: &AlignedDwi, hide_validation_region: bool) -> Option<Self> {
        let field = L::of(scan)?;
        let channels = design.domain.channels();
        let mut values = vec![0.0; field.values.len() * channels];
        values
            .chunks_mut(channels)
            .zip(&field.values)
            .for_each(|(encoded, log)| design.domain.encode(log.channels(), encoded));
        let voxels = MaskedVolume::from_options(&crate::volume::Volume::from_fn(*field.grid(), |index, _| {
            let slot = field
                .mask_index
                .slot(index)
                .filter(|_| !(hide_validation_region && in_validation_region(field.grid(), index)))?;
            Some((field.values[slot].exp().anisotropy(), slot * channels))
        }));
        Some(Self { voxels, values, quality: scan.quality(), extra_blur_mm2: scan.extra_blur_mm2() })
    }
}

//! What scanners, protocols and skull stripping do to a T1w, and what is left of that after its levels are set.

use glam::{FloatExt, Vec3};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::Point;
use super::noise::{Noise, Random, point_between, sometimes, speckle};
use crate::register::{BRIGHTEST_KEPT, FLUID, GREY, level_of_shares};
use crate::volume::{Volume, ramp};

/// One scan's contrast, shading, blur, noise and field of view.
pub struct Scanner {
    pub gadolinium: bool,
    /// How much of the real scan's own texture is kept; with none, the image is drawn from the labels alone.
    texture: f32,
    /// What fluid, grey and white matter come out as.
    levels: [f32; 3],
    /// How much the contrast of grey matter, and the level of white, vary from region to region.
    regional: [f32; 2],
    scalp_gain: f32,
    /// How bright the marrow and dura are.
    marrow: f32,
    /// How much was left around the brain when the skull was taken away; infinite if it was not.
    stripped_mm: f32,
    /// The field of view: the lowest and highest z.
    view_mm: [f32; 2],
    bias: f32,
    blur_mm: Vec3,
    /// Before and after the blur.
    noise: [f32; 2],
    seed: u64,
    shading: Noise,
    patches: Noise,
    vessels: Noise,
}

impl Scanner {
    /// A quarter give gadolinium, a fifth have thick slices, and a fifth strip the skull.
    pub fn random(random: &mut Random) -> Self {
        let mut blur_mm = Vec3::splat(sometimes(0.5, 1.0, random));
        if random.random_bool(0.2) {
            /// The blur of a slice that is averaged over and then interpolated, as a share of its thickness.
            const SLICE_BLUR: f32 = 0.45;
            blur_mm[random.random_range(0..3)] = SLICE_BLUR * random.random_range(2.0..5.5);
        }
        Self {
            gadolinium: random.random_bool(0.25),
            texture: 1.0 - sometimes(0.3, 1.0, random),
            levels: point_between([0.2, 0.67, 0.95], [0.42, 0.83, 1.05], random).to_array(),
            regional: [sometimes(0.8, 0.04, random), sometimes(0.6, 0.015, random)],
            scalp_gain: random.random_range(0.6..1.4),
            marrow: sometimes(0.5, 0.8, random),
            stripped_mm: if random.random_bool(0.2) { random.random_range(-1.5..5.0) } else { f32::INFINITY },
            view_mm: [-85.0 + sometimes(0.15, 55.0, random), 100.0 - sometimes(0.08, 40.0, random)],
            bias: sometimes(0.85, 0.06, random),
            blur_mm,
            noise: [sometimes(0.6, 0.09, random), sometimes(0.5, 0.04, random)],
            seed: random.random(),
            shading: Noise::new(random.random_range(40.0..80.0), random),
            patches: Noise::new(random.random_range(12.0..25.0), random),
            vessels: Noise::new(random.random_range(9.0..16.0), random),
        }
    }

    /// With no gadolinium, no thick slices and nothing cut off.
    pub fn ordinary(random: &mut Random) -> Self {
        let scanner = Self::random(random);
        let blur_mm = Vec3::splat(scanner.blur_mm.min_element());
        Self { gadolinium: false, stripped_mm: f32::INFINITY, view_mm: [-200.0, 200.0], blur_mm, ..scanner }
    }

    /// For a brain that will be masked, and more often in thick slices. A real patient's scan keeps its own texture and
    /// gadolinium, and has blur and noise already.
    pub fn clinical(is_real: bool, gadolinium: bool, random: &mut Random) -> Self {
        let mut scanner = Self { gadolinium, stripped_mm: f32::INFINITY, ..Self::random(random) };
        if is_real {
            scanner.gadolinium = false;
            scanner.texture = 1.0;
            scanner.marrow = 0.0;
            scanner.noise = scanner.noise.map(|noise| 0.7 * noise);
        } else if random.random_bool(0.3) {
            scanner.blur_mm[*[0, 1, 2, 2].choose(random).unwrap_or(&2)] = random.random_range(1.2..2.8);
        }
        scanner
    }

    /// Changes the contrast between healthy tissues.
    pub fn contrast(&self, place: Vec3, point: &mut Point) {
        let depth_mm = point.depth_mm;
        let shares = point.truth.shares;
        let noise = self.patches.at(place);
        let plain = level_of_shares(&shares);
        let regional = self.regional[0] * noise.x * shares.grey + self.regional[1] * noise.y * shares.white;
        let inside = plain.lerp(point.t1, self.texture) + regional;

        // A scan that came with no skull gets no marrow.
        let bone = ramp(-depth_mm, 1.0, 3.5) * ramp(-depth_mm, 10.0, 7.0) * ramp(point.t1, 0.0, 0.05);
        let outside =
            point.t1 * self.scalp_gain * (1.0 + 0.12 * noise.z) + self.marrow * bone * ramp(noise.w, -1.0, 1.5);
        let scalp = point.t1.lerp(outside, ramp(-depth_mm, 0.0, 2.0));
        point.t1 = scalp.lerp(inside, point.truth.brain);
        if self.gadolinium {
            point.t1 = point.t1.lerp(1.4, self.enhancement(place, point, noise.w));
        }
    }

    /// The share of a point that gadolinium makes bright: vessels, dura, sinuses and the choroid plexus.
    fn enhancement(&self, place: Vec3, point: &Point, patchiness: f32) -> f32 {
        let depth_mm = point.depth_mm;
        let shares = point.truth.shares;
        // Two fields are both zero along winding lines.
        let fields = self.vessels.at(place);
        let vessel = ramp(fields.x.hypot(fields.y), 0.32, 0.12) * ramp(shares.fluid, 0.05, 0.4);
        let dura = ramp((depth_mm + 1.0).abs(), 1.5, 0.5) * ramp(patchiness, -1.5, 1.5);
        let behind_or_above = ramp(place.z, 35.0, 45.0).max(ramp(place.y, -55.0, -65.0));
        let falx = 0.5 * ramp(place.x.abs(), 1.5, 0.3) * ramp(shares.fluid, 0.05, 0.3) * behind_or_above;
        let sinus = ramp(place.x.hypot(depth_mm + 1.0), 5.5, 3.5) * behind_or_above * ramp(place.z, -30.0, -20.0);
        let plexus = point.truth.ventricle * shares.grey * ramp(patchiness, -1.0, 0.5);
        let in_brain = point.truth.brain * (1.0 - point.truth.ventricle);
        (in_brain * vessel.max(falx)).max(dura).max(sinus).max(plexus)
    }

    /// Sets the levels and the shading, and takes away what was not scanned or not kept.
    pub fn expose(&self, place: Vec3, point: &mut Point) {
        let [fluid, grey, white] = self.levels;
        let level = match point.t1 {
            dark if dark < FLUID => dark * fluid / FLUID,
            middle if middle < GREY => middle.remap(FLUID, GREY, fluid, grey),
            bright => bright.remap(GREY, 1.0, grey, white),
        };
        let shading = self.shading.at(place);
        let in_view = ramp(place.z - self.view_mm[0], 0.0, 1.0) * ramp(self.view_mm[1] - place.z, 0.0, 1.0);
        let kept = in_view * ramp(point.depth_mm + self.stripped_mm + shading.y, -0.5, 0.5);
        point.t1 = kept * level * (1.0 + self.bias * shading.x);
        point.truth.brain *= kept;
        point.truth.lesion *= kept;
    }

    /// Adds noise and blur.
    pub fn acquire(&self, image: &Volume<f32>) -> Volume<f32> {
        // Noise is given for 1 mm voxels, and larger ones average some of it away.
        let scale = image.grid.spacing_mm().x.recip() as f32;
        let noisy = |image: &Volume<f32>, stage: usize| {
            Volume::from_fn(image.grid, |index, _| {
                let level = image.data[index];
                let noise = self.noise[stage] * scale * speckle(self.seed.wrapping_add(index as u64))[stage];
                (level + noise * ramp(level, 0.0, 0.1)).clamp(0.0, BRIGHTEST_KEPT)
            })
        };
        noisy(&noisy(image, 0).blurred_voxels((self.blur_mm * scale).to_array()), 1)
    }
}

//! A healthy head with its tissues labelled by rule, in the template's affine space.
//!
//! The rules hold only for a sharp scan of a healthy adult. The networks that learn from them hold for much more.

use bytemuck::{Pod, Zeroable};
use glam::{FloatExt, Vec3};

use crate::register::{Levelling, Placement, Template, Warp, shares_at_level};
use crate::tissue::outline_grid;
use crate::volume::{Channels, Grid, Volume, ramp};

/// A voxel of a real scan.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Voxel {
    /// On the template's intensity scale.
    pub t1: f32,
    pub fluid: f32,
    pub white: f32,
    /// 1 in the lateral ventricles.
    pub ventricle: f32,
}

/// Where a point lies in the head. Directions shrink to zero where there is no one way to go.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Surroundings {
    /// Below the brain mask's surface; negative outside it.
    pub depth_mm: f32,
    pub outwards: Vec3,
    pub to_ventricle_mm: f32,
    pub towards_ventricle: Vec3,
    pub towards_sulcus: Vec3,
}

impl Channels for Voxel {}
impl Channels for Surroundings {}

/// A head's T1w and labels, and what lies around each voxel.
pub struct Head {
    pub(super) voxels: Volume<Voxel>,
    pub(super) surroundings: Volume<Surroundings>,
}

/// Distances are known up to this.
pub const REACH_MM: f32 = 36.0;

impl Head {
    /// Also gives what undoes the change of intensities.
    pub fn label(scan: &Volume<f32>, placement: &Placement, template: &Template) -> (Self, Levelling) {
        let levelling = placement.levelling(None);
        (Self::label_as_levelled(scan, &levelling, placement, template), levelling)
    }

    /// With the intensities that the lesion network will meet. `lesion` is the share of each voxel that one takes.
    pub fn label_for_lesions(
        scan: &Volume<f32>,
        lesion: Option<&Volume<f32>>,
        placement: &Placement,
        template: &Template,
    ) -> Self {
        let mut head = Self::label_as_levelled(scan, &placement.levelling(lesion), placement, template);
        let view = head.voxels.grid.moved(placement.subject_from_template());
        let t1 = placement.stiff_levelling(scan).apply(&scan.resampled(view));
        head.voxels.data.iter_mut().zip(t1.data).for_each(|(voxel, level)| voxel.t1 = level);
        head.coarsened(super::KEPT_MM)
    }

    fn label_as_levelled(
        scan: &Volume<f32>,
        levelling: &Levelling,
        placement: &Placement,
        template: &Template,
    ) -> Self {
        let subject_from_template = placement.subject_from_template();
        let grid = placement.lattice.covering(&outline_grid().moved(subject_from_template), 2);
        let t1 = levelling.apply(&scan.resampled(grid));
        let warp = &placement.rough_warp;
        let smooth = t1.blurred_mm(0.5);
        let brain = brain_mask(&smooth, &warp.pull(&template.brain, grid).map(|share| share > 0.5), &t1, placement);
        let ventricles = ventricles(&smooth, warp, template);
        let mut voxels = Volume::from_fn(grid, |index, _| {
            let shares = shares_at_level(smooth.data[index]);
            let ventricle = f32::from(ventricles.data[index]);
            Voxel { t1: t1.data[index], fluid: shares.fluid, white: shares.white, ventricle }
        });
        let coarse = grid.with_spacing(2.0);
        let horn_distance = distance_to_temporal_horns(warp, template, coarse);
        let mut surroundings = surroundings(&voxels, &brain, &ventricles, &horn_distance);
        let turn = subject_from_template.inverse().matrix3.as_mat3();
        for place in &mut surroundings.data {
            for direction in [&mut place.outwards, &mut place.towards_ventricle, &mut place.towards_sulcus] {
                *direction = (turn * *direction).clamp_length_max(1.0);
            }
        }
        voxels.grid = grid.moved(subject_from_template.inverse());
        surroundings.grid = coarse.moved(subject_from_template.inverse());
        Self { voxels, surroundings }
    }

    /// The scan's own voxels, in the template's affine space.
    pub fn grid(&self) -> &Grid {
        &self.voxels.grid
    }

    /// The T1w at a place in the template's millimetres, and how far that lies below the brain mask's surface.
    pub(super) fn level_and_depth_mm(&self, place: Vec3) -> (f32, f32) {
        let voxel = self.voxels.sample_clamped(self.voxels.grid.voxel_at(place.as_dvec3()));
        let around = self.surroundings.sample_clamped(self.surroundings.grid.voxel_at(place.as_dvec3()));
        (voxel.t1, around.depth_mm)
    }

    /// The same head in larger voxels, from which coarse images can be drawn with no aliasing.
    pub fn coarsened(&self, spacing_mm: f64) -> Self {
        let voxels = self.voxels.resampled(self.voxels.grid.with_spacing(spacing_mm));
        Self { voxels, surroundings: self.surroundings.clone() }
    }
}

/// Halfway between two opinions that err in different places: the warped template's brain, which is `rough`, and the
/// cortex as the image shows it.
fn brain_mask(smooth: &Volume<f32>, rough: &Volume<bool>, t1: &Volume<f32>, placement: &Placement) -> Volume<bool> {
    /// Sulci narrower than twice this are bridged.
    const BRIDGE_MM: f32 = 4.5;
    /// The fluid on the cortex belongs to the mask.
    const MARGINS_MM: [f32; 2] = [2.1, 0.35];
    /// Dura lies close on the top of the brain, and dim cortex is easily missed under it. In mm per mm of height.
    const MARGIN_SLOPE: f32 = -0.008;
    const MIDDLE_Z_MM: f32 = 10.0;
    let expected = depth_mm(rough, 4.5);
    let bridged = cortex(smooth, &expected).grown_mm(BRIDGE_MM).without_holes_in_slices();
    let seen = depth_mm(&bridged, BRIDGE_MM + 3.0);
    let in_template = t1.grid.moved(placement.subject_from_template().inverse());
    let depth = Volume::from_fn(t1.grid, |index, voxel| {
        let height = in_template.world(voxel).z as f32 - MIDDLE_Z_MM;
        0.5 * (seen.data[index] - BRIDGE_MM + MARGINS_MM[0] + expected.data[index] + MARGINS_MM[1])
            + MARGIN_SLOPE * height
    });
    // A scan with no skull is zero beyond the brain.
    let scanned = t1.map(|level| level > 0.0).dilated(2).eroded(2).without_holes_in_slices();
    depth.blurred_mm(1.2).zip(&scanned, |depth, scanned| depth > 0.0 && scanned)
}

/// The brain's tissue, followed outwards only while it darkens. The dura lies beyond a dark gap, and is not reached.
fn cortex(t1: &Volume<f32>, expected_depth_mm: &Volume<f32>) -> Volume<bool> {
    /// From halfway between fluid and grey matter up to where only fat and vessels reach.
    const TISSUE_LEVELS: std::ops::Range<f32> = 0.54..1.2;
    const SURE_MM: f32 = 2.0;
    const STEPS: usize = 5;
    let tissue = t1.map(|level| TISSUE_LEVELS.contains(&level));
    let sure = expected_depth_mm.map(|depth| depth > SURE_MM);
    let mut found = tissue.zip(&sure, |tissue, sure| tissue && sure);
    let strides = [1, t1.grid.dims[0], t1.grid.dims[0] * t1.grid.dims[1]];
    for _ in 0..STEPS {
        found = Volume::from_fn(t1.grid, |index, _| {
            let leads_here = |from: usize| found.data.get(from) == Some(&true) && t1.data[from] >= t1.data[index];
            let is_reached =
                || strides.iter().any(|&step| leads_here(index + step) || leads_here(index.wrapping_sub(step)));
            found.data[index] || (tissue.data[index] && is_reached())
        });
    }
    found.zip(&sure, |found, sure| found || sure).eroded(1).dilated(1)
}

/// How far below a mask's surface each voxel is, up to `reach_mm` either way.
fn depth_mm(mask: &Volume<bool>, reach_mm: f32) -> Volume<f32> {
    // Each distance is to a voxel's centre, half a voxel past the surface.
    let half = 0.5 * mask.grid.spacing_mm().x as f32;
    let [outside, inside] = [mask, &mask.map(|inside| !inside)].map(|mask| mask.distance_mm(reach_mm + half));
    inside.zip(&outside, |inside, outside| if inside > 0.0 { inside - half } else { half - outside })
}

/// The same up to [`REACH_MM`], on a coarser grid. Only near the surface are the mask's own voxels worth their time.
fn depth_on(grid: Grid, mask: &Volume<bool>) -> Volume<f32> {
    const NEAR_MM: f32 = 5.0;
    let far = depth_mm(&mask.as_weights().resampled(grid).map(|share| share > 0.4), REACH_MM);
    depth_mm(mask, NEAR_MM)
        .resampled(grid)
        .zip(&far, |near, far| near.lerp(far, ramp(near.abs(), NEAR_MM - 2.0, NEAR_MM)))
}

/// The fluid where the template has its lateral ventricles, with the choroid plexus that it encloses.
fn ventricles(t1: &Volume<f32>, template_from_subject: &Warp, template: &Template) -> Volume<bool> {
    const DARKEST_TISSUE: f32 = 0.55;
    const BRIGHTEST_PLEXUS: f32 = 0.85;
    let expected = template_from_subject.pull(&template.ventricles().as_weights(), t1.grid).map(|share| share > 0.5);
    let mut fluid = expected.zip(t1, |near, level| near && level < DARKEST_TISSUE);
    for _ in 0..3 {
        fluid = fluid.dilated(1).zip(t1, |near, level| near && level < DARKEST_TISSUE);
    }
    fluid.grown_mm(3.2).shrunk_mm(3.2).zip(t1, |enclosed, level| enclosed && level < BRIGHTEST_PLEXUS)
}

/// In young people the temporal horns are shut, so their course comes from the template.
fn distance_to_temporal_horns(template_from_subject: &Warp, template: &Template, grid: Grid) -> Volume<f32> {
    const COURSE: [[f32; 3]; 4] = [[31., -42., 1.], [35., -27., -9.], [33., -13., -18.], [26., -7., -22.]];
    /// They open only once the rest has grown by this.
    const SHUT_MM: f32 = 2.0;
    let position = template_from_subject.voxel_map(&grid, &template.t1.grid);
    Volume::from_fn(grid, |_, voxel| {
        let world = template.t1.grid.world(position(voxel)).as_vec3();
        SHUT_MM + super::distance_to_course(world.with_x(world.x.abs()), &COURSE).min(REACH_MM)
    })
}

fn surroundings(
    voxels: &Volume<Voxel>,
    brain: &Volume<bool>,
    ventricles: &Volume<bool>,
    horn_distance: &Volume<f32>,
) -> Volume<Surroundings> {
    let grid = horn_distance.grid;
    let depth = depth_on(grid, brain);
    let to_ventricle = depth_on(grid, ventricles).zip(horn_distance, |depth, horn| (0.5 - depth).clamp(0.0, horn));
    let sulci = voxels.zip(brain, |voxel, inside| f32::from(inside) * voxel.fluid * (1.0 - voxel.ventricle));
    let directions = grid.directions();
    let smooth = [depth.blurred_mm(3.0), to_ventricle.blurred_mm(2.5), sulci.resampled(grid).blurred_mm(1.5)];
    Volume::from_fn(grid, |index, voxel| {
        /// In shares of fluid per millimetre.
        const FAINT_SLOPE: f32 = 0.03;
        let slope = |image: &Volume<f32>| directions * Vec3::from(image.differences(index, voxel)) / 2.0;
        let [deeper, from_ventricle, wetter] = smooth.each_ref().map(slope);
        Surroundings {
            depth_mm: depth.data[index],
            outwards: -deeper,
            to_ventricle_mm: to_ventricle.data[index],
            towards_ventricle: -from_ventricle,
            towards_sulcus: wetter / wetter.length().hypot(FAINT_SLOPE),
        }
    })
}

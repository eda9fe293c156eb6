//! Small inputs that the tests of several modules share.

mod shaders;

use std::sync::LazyLock;

use glam::{DAffine3, DMat3, DVec3};

use crate::model::{Model, sample_head};
use crate::progress::Progress;
use crate::register::{Anatomy, Fit, Placement, Warp, shares_at_level};
use crate::simulate::Head;
use crate::volume::{Grid, Volume};
pub use shaders::assert_portable;

// As in the program, for which `main.rs` gives the reason.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pub static BUILTIN: LazyLock<Model> = LazyLock::new(|| Model::builtin().unwrap());

/// A ball of the template's own white matter, as a person who needs no warp.
pub fn small_anatomy() -> Anatomy {
    let grid = Grid::centred([40; 3], 1.0).moved(DAffine3::from_translation(DVec3::new(12.0, -12.0, 26.0)));
    let mask = Volume::from_fn(grid, |_, voxel| (voxel - 19.5).length() < 14.0);
    let fit = Fit { affine_correlation: 1.0, correlation: 1.0, relative_volume: 1.0, coverage: 1.0 };
    let template_from_subject = Warp::from_affine(DAffine3::IDENTITY, grid);
    let t1 = BUILTIN.template.t1.resampled(grid);
    let shares = Some(t1.map(shares_at_level).into());
    Anatomy {
        t1,
        mask,
        template_from_subject,
        fit,
        shares,
        abnormality: None,
        kinds: None,
        has_seen_flair: false,
        spacings: Default::default(),
    }
}

pub fn sample_at_2_mm() -> Volume<f32> {
    let head = sample_head(&Progress::silent()).unwrap().into_scalar().unwrap();
    head.resampled(head.grid.with_spacing(2.0))
}

/// The sample, ready for the simulator.
pub fn sample_labelled() -> &'static Head {
    static HEAD: LazyLock<Head> = LazyLock::new(|| {
        let scan = sample_head(&Progress::silent()).unwrap().into_scalar().unwrap();
        let placement = Placement::find(&scan, &BUILTIN.template, &Progress::silent()).unwrap();
        Head::label(&scan, &placement, &BUILTIN.template).0
    });
    &HEAD
}

/// Voxel axes with each sign of the determinant, straight, reordered and oblique.
pub fn voxel_axes() -> [DMat3; 5] {
    let mirror = DMat3::from_diagonal(DVec3::new(-1.0, 1.0, 1.0));
    let tilt = DMat3::from_axis_angle(DVec3::new(1.0, 2.0, -1.0).normalize(), 0.6);
    [DMat3::IDENTITY, mirror, DMat3::from_cols(-DVec3::Y, DVec3::Z, DVec3::X), tilt, tilt * mirror]
}

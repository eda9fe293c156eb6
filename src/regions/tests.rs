use glam::{DVec3, Vec3};

use super::*;
use crate::diffusion::{DiffusionMaps, LesionKind, Origin, TemplateWarp, Tensor};
use crate::formats::{Convention, MapWriter};
use crate::progress::Progress;
use crate::register::{Warp, template_grid};
use crate::track::Bundle;
use crate::volume::{Grid, MaskIndex, MaskedVolume, Volume};

/// A brain that lies as the template does, with a ball of lesion in its left internal capsule.
fn with_lesion(kind: LesionKind) -> (DiffusionMaps, TemplateWarp) {
    let grid = template_grid(Some(4.0));
    let brain = MaskIndex::new(&Volume::filled(grid, true));
    let is_in_ball = |voxel| grid.world(voxel).distance(DVec3::new(-22.0, -15.0, 6.0)) < 13.0;
    let tensors = MaskedVolume::from_fn(brain.clone(), |_, _| Tensor::prolate(Vec3::Z, 1.5e-3, 3e-4));
    let maps = DiffusionMaps {
        abnormality: Some(MaskedVolume::from_fn(brain.clone(), |_, voxel| f32::from(is_in_ball(voxel))).into()),
        lesion: Some(MaskedVolume::from_fn(brain, |_, _| kind).into()),
        ..DiffusionMaps::of_tensors(tensors, Origin::Synthetic)
    };
    (maps, Warp::from_affine(glam::DAffine3::IDENTITY, grid).as_fields(&grid))
}

#[test]
fn a_cavity_cuts_the_bundles_that_cross_it_and_oedema_cuts_none() {
    let disconnection = |kind| {
        let (maps, warp) = with_lesion(kind);
        Disconnection::new(Atlas::builtin().unwrap(), &maps, &warp, &Progress::silent()).unwrap()
    };
    assert!(!disconnection(LesionKind::Oedema).is_any());
    let cavity = disconnection(LesionKind::Cavity);
    let share = |name| cavity.fibres.cut_share(Bundle::named(name).unwrap());
    assert!(share("cst-left") > 0.95);
    assert_eq!(share("cst-right"), 0.0);
    // In the cerebral peduncles, far below the lesion.
    let at = |x| *cavity.map.nearest(cavity.map.grid().voxel_at(DVec3::new(x, -18.0, -16.0))).unwrap();
    assert!(at(-14.0) > 0.8);
    assert!(at(14.0) < 0.05);
}

#[test]
fn an_atlas_of_ones_own_keeps_its_numbers_and_its_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.nii.gz");
    let grid = Grid::centred([20; 3], 4.0);
    let write = |values: Volume<f32>| {
        let (mut writer, name) = MapWriter::single_file(&path, Convention::default(), Origin::Unknown).unwrap();
        writer.frames(&name, "Atlas", values.grid, &[values.data]).unwrap();
        writer.commit().unwrap();
        Atlas::open(Some(&path), &Progress::silent())
    };
    std::fs::write(folder.path().join("mine.tsv"), "index\tname\n7\t=left half\n").unwrap();
    let atlas = write(Volume::from_fn(grid, |_, voxel| if voxel.x < 10.0 { 7.0 } else { 2035.0 })).unwrap();
    let (maps, warp) = with_lesion(LesionKind::Cavity);
    let parcellation = Parcellation::new(atlas, &maps, &warp, maps.mask_index.grid);
    let rows = region_table(&parcellation, &maps, None).rows;
    assert_eq!(rows[0][..4], ["7", "'=left half", "synthetic", "256.000"]);
    assert_eq!(rows[1][..2], ["2035", "n/a"]);
    let ball_ml = 4.0 / 3.0 * std::f64::consts::PI * 1.3_f64.powi(3);
    assert!((rows[0][6].parse::<f64>().unwrap() - ball_ml).abs() < 0.5, "{rows:?}");
    assert_eq!(rows[1][6], "0.000");

    for (image, cause) in [
        (Volume::filled(grid, 0.5), "whole numbers"),
        (Volume::filled(grid, 0.0), "this has 0"),
        (Volume::filled(grid.window([60, 0, 0], [4; 3]), 1.0), "outside the brain"),
    ] {
        let error = write(image).err().unwrap();
        assert_eq!(error.path(), Some(path.as_path()));
        assert!(error.cause().contains(cause), "{error}");
    }
}

//! Correcting an outline by its findings.

use glam::DVec3;

use super::*;
use crate::diffusion::LesionKind;
use crate::formats::LesionMask;
use crate::study::tests::IN_LESION;

#[test]
fn findings_are_visited_renamed_and_deleted_and_each_step_is_undone() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = patient_window();
    let volumes = |window: &Window| Vec::from_iter(study(window).lesion_parts().iter().map(|part| part.volume_ml));
    let ball_ml = volumes(&window)[0];
    click(&mut window, "Correct the outline");
    assert!(shows(&window, "Findings: 1, of 7."));
    assert!(!shows(&window, "before your changes"));

    move_cursor(&mut window, IN_LESION);
    click(&mut window, "Paint");
    click_at(&mut window, IN_LESION + DVec3::X * 50.0);
    assert!(shows(&window, "Findings: 2"));
    assert!(shows(&window, "is from before your changes"));
    move_cursor(&mut window, DVec3::ZERO);
    click(&mut window, &format!("Go to finding 1: {ball_ml:.1} mL, left"));
    assert!(study(&window).cursor.distance(IN_LESION) < 3.0);

    let kinds = |window: &Window| study(window).lesion_parts()[0].kinds.clone();
    let found = kinds(&window);
    click(&mut window, "Kind of finding 1");
    click(&mut window, "Plaque");
    screenshots(&mut window, "findings");
    assert_eq!(kinds(&window), [LesionKind::Plaque]);
    click(&mut window, "Undo");
    assert_eq!(kinds(&window), found);
    click(&mut window, "Redo");

    click(&mut window, "Delete finding 2");
    assert_eq!(volumes(&window), [ball_ml]);
    click(&mut window, "Start empty");
    assert_eq!(study(&window).lesion_ml(), Some(0.0));
    assert!(!shows(&window, "Findings: "));
    click(&mut window, "Undo");
    click(&mut window, "Save the mask…");
    choose(&mut window, &folder.path().join("mask"));
    let saved = LesionMask::read(&folder.path().join("mask.nii.gz"), &Progress::silent()).unwrap();
    let plaque = saved.kinds.unwrap().map(|kind| kind == Some(LesionKind::Plaque));
    assert!(plaque == saved.mask);
    assert!((plaque.count() as f64 * 0.008 - ball_ml).abs() < 1e-3);
}

#[test]
fn a_click_in_a_ventricle_grows_through_its_fluid() {
    let mut window = patient_window();
    click(&mut window, "Correct the outline");
    click(&mut window, "Start empty");
    let ventricle = study(&window).ventricle().unwrap();
    move_cursor(&mut window, ventricle);
    click(&mut window, "Grow");
    click_at(&mut window, ventricle);
    screenshots(&mut window, "grown");
    let grown = study(&window).lesion_parts().remove(0);
    assert!((1.0..15.0).contains(&grown.volume_ml), "{}", grown.volume_ml);
    let tissue = study(&window).sets[0].maps.as_ref().unwrap().tissue.clone().unwrap();
    let grid = study(&window).t1.as_ref().unwrap().image.grid;
    let fluid = |&index: &usize| Some(tissue.sample(tissue.grid().voxel_at(grid.world(grid.point(index))))?.fluid);
    let fluid = crate::volume::statistics::mean(grown.voxels.iter().filter_map(fluid));
    assert!(fluid > Some(0.6), "{fluid:?}");
}

//! Correcting an outline by its findings.

use super::*;
use crate::diffusion::LesionKind;
use crate::formats::LesionMask;
use crate::study::tests::IN_LESION;

#[test]
fn findings_are_grown_visited_renamed_and_deleted_and_each_step_is_undone() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = patient_window();
    let volumes = |window: &Window| Vec::from_iter(study(window).lesion_parts().iter().map(|part| part.volume_ml));
    let ball_ml = volumes(&window)[0];
    click(&mut window, "Correct the outline");
    assert!(shows(&window, "Findings: 1, of 7."));
    assert!(!shows(&window, "before your changes"));

    let ventricle = study(&window).ventricle().unwrap();
    move_cursor(&mut window, ventricle);
    click(&mut window, "Grow");
    click_at(&mut window, ventricle);
    let parts = study(&window).lesion_parts();
    assert_eq!(parts.len(), 2);
    let place = parts.iter().position(|part| part.centre.distance(IN_LESION) < 3.0).unwrap();
    let grown = &parts[1 - place];
    assert!((1.0..15.0).contains(&grown.volume_ml), "{}", grown.volume_ml);
    let tissue = study(&window).sets[0].maps.as_ref().unwrap().tissue.clone().unwrap();
    let grid = study(&window).t1.as_ref().unwrap().image.grid;
    let fluid = |&index: &usize| Some(tissue.sample(tissue.grid().voxel_at(grid.world(grid.point(index))))?.fluid);
    assert!(crate::volume::statistics::mean(grown.voxels.iter().filter_map(fluid)) > Some(0.6));
    assert!(shows(&window, "is from before your changes"));

    let number = place + 1;
    click(&mut window, &format!("Go to finding {number}: {ball_ml:.1} mL, left"));
    assert!(study(&window).cursor.distance(IN_LESION) < 3.0);
    click(&mut window, &format!("Kind of finding {number}"));
    screenshots(&mut window, "findings");
    click(&mut window, "Plaque");
    let kinds = |window: &Window| study(window).lesion_parts()[place].kinds.clone();
    assert_eq!(kinds(&window), [LesionKind::Plaque]);
    click(&mut window, "Undo");
    assert_eq!(kinds(&window), parts[place].kinds);
    click(&mut window, "Redo");

    click(&mut window, &format!("Delete finding {}", 2 - place));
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

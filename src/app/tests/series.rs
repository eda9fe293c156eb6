//! A second scan of the same person.

use glam::{DAffine3, DQuat, DVec3};

use super::desktop::drop_file;
use super::*;
use crate::study::{Arrangement, Workspace};
use crate::volume::ramp;

/// The sample with grey matter brighter than white, as it would lie after `motion`.
fn flair(motion: DAffine3) -> Volume<f32> {
    let head = sample_at_2_mm();
    let white = head.sample(head.grid.voxel_at(DVec3::new(26.0, -10.0, 32.0))).unwrap();
    let image = head.map(|value| 600.0 * ramp(value / white, 0.2, 0.65) - 200.0 * ramp(value / white, 0.75, 1.0));
    Volume { grid: image.grid.moved(motion), data: image.data }
}

fn assert_aligned(study: &Study) {
    let grid = study.series[0].data.grid().unwrap();
    let true_grid = study.t1.as_ref().unwrap().image.grid;
    for point in [DVec3::new(50.0, 40.0, 20.0), DVec3::new(-50.0, -70.0, 0.0)] {
        let error_mm = grid.world(true_grid.voxel_at(point)).distance(point);
        assert!(error_mm < 1.0, "{error_mm}");
    }
}

#[test]
fn a_flair_is_aligned_and_shown_beside_or_under_the_divider_and_a_strangers_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let motion = DAffine3::from_rotation_translation(DQuat::from_rotation_x(0.2), DVec3::new(8.0, -14.0, 20.0));
    write_image(&path("flair.nii"), &flair(motion));
    // The two hemispheres are folded as differently as two people's.
    write_image(&path("other.nii"), &flair(DAffine3::from_scale(DVec3::new(-1.0, 1.0, 1.0))));
    let mut window = patient_window();
    let t1_half = |window: &mut Window| {
        let pixels = pixels_of(window, "Axial view");
        image::imageops::crop_imm(&pixels, 0, 30, pixels.width() / 2 - 15, pixels.height() - 30).to_image()
    };
    click(&mut window, "Divider");
    let with_t1 = t1_half(&mut window);

    drop_file(&mut window, path("flair.nii"));
    screenshots(&mut window, "series");
    assert_eq!(study(&window).sets.len(), 1, "the patient was replaced");
    assert_aligned(study(&window));
    assert!(painted_texts(&window).contains(&"flair.nii".to_owned()));
    let beside = window.get_by_label("Axial view beside").rect().center();
    let before = study(&window).cursor;
    drag(&mut window, PointerButton::Primary, beside, beside + vec2(30.0, 0.0));
    assert!(study(&window).cursor.x > before.x + 10.0);
    drag(&mut window, PointerButton::Secondary, beside, beside + vec2(30.0, 0.0));
    assert_ne!(study(&window).series[0].look.window, study(&window).series[0].natural_window);

    move_cursor(&mut window, before);
    click(&mut window, "Under the divider");
    screenshots(&mut window, "series-divided");
    assert!(!shows(&window, "view beside"));
    let with_flair = t1_half(&mut window);
    assert!(with_t1.pixels().zip(with_flair.pixels()).filter(|(a, b)| a[1].abs_diff(b[1]) > 30).count() > 1000);

    from_file_menu(&mut window, "Add a series…");
    choose(&mut window, &path("other.nii"));
    assert!(shows(&window, "other.nii: it does not match the T1w"));
    assert_eq!(study(&window).series.len(), 1);
}

#[test]
fn a_flair_is_never_taken_for_the_t1w_and_a_workspace_keeps_it() {
    let folder = tempfile::tempdir().unwrap();
    let files = ["flair.nii", "t1.nii"].map(|name| folder.path().join(name));
    write_image(&files[0], &flair(DAffine3::from_translation(DVec3::Z * 9.0)));
    write_image(&files[1], &sample_at_2_mm());
    let mut window = open_window(&files[..1]);
    assert_eq!(study(&window).common[0].name, "Scan");
    window.state_mut().apply(Command::Open(files.to_vec()));
    settle(&mut window);
    assert_eq!(study(&window).common[0].name, "T1w");

    let workspace = folder.path().join("case.dtiview");
    Workspace::save(study(&window), &(), &workspace, &Progress::silent()).unwrap();
    let (opened, _) = Workspace::open(&workspace, &Progress::silent()).unwrap();
    assert_eq!(opened.series_shown(Arrangement::SideBySide).unwrap().name, "flair.nii");
    assert_aligned(&opened);
}

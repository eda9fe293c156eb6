//! A patient's scan: the lesion, its bundles, and slices that can be read.

use glam::{DAffine3, DQuat, DVec3};

use super::*;

#[test]
fn a_stroke_is_warned_of_and_outlined_until_the_users_own_mask_replaces_it() {
    let folder = tempfile::tempdir().unwrap();
    let (head, _) = crate::simulate::with_stroke(&sample_at_2_mm(), &BUILTIN.template, &Progress::silent()).unwrap();
    let ball =
        Volume::from_fn(head.grid, |_, v| f32::from(head.grid.world(v).distance([28.0, -15.0, 30.0].into()) < 12.0));
    let destination = Destination::new(folder.path(), &[""; 0], &[], false).unwrap();
    let mut writer = MapWriter::new(&destination, Convention::Fsl, Origin::Measured, Provenance::default()).unwrap();
    writer.frames("t1", "", head.grid, &[head.data]).unwrap();
    writer.frames("ball", "", ball.grid, &[ball.data]).unwrap();
    writer.commit().unwrap();

    let mut window = open_window(&[folder.path().join("t1.nii.gz")]);
    click(&mut window, "with ODFs");
    let controls = |window: &Window| ["Bundles", "Anatomy", "Cursor x"].map(|label| control(window, label).rect().min);
    let before = controls(&window);
    click(&mut window, "Synthesize");
    screenshot(&mut window, "stroke");
    assert_eq!(controls(&window), before, "the banner has moved them");
    let viewer_side = |window: &Window| crate::render::Camera::orbit_axes(window.state().shared.view.orbit).z_axis.x;
    assert!(viewer_side(&window) < -0.5);
    assert!(shows(&window, "on the left, looks abnormal"));
    assert!(shows(&window, "%, grey "));
    the_banner_leads_to_the_lesion_and_its_bundles(&mut window, folder.path());
    the_brush_corrects_the_outline(&mut window, folder.path());
    click(&mut window, "Layers");
    click(&mut window, "Tissues");
    screenshot(&mut window, "tissues");
    let scene = window.state().shared.study.scene(0);
    let shown: Vec<Role> = scene.shown(ViewKind::Solid).map(|layer| layer.role).collect();
    assert_eq!(shown, [Role::T1, Role::Tissue, Role::Outline]);

    click(&mut window, "File");
    click(&mut window, "Use a lesion mask…");
    choose(&mut window, &folder.path().join("ball.nii.gz"));
    click(&mut window, "Bring them up to date");
    click(&mut window, "Discard them");
    assert!(shows(&window, "Lesion: ball.nii.gz"));
    assert!(shows(&window, "on the right, is taken as abnormal"));
    assert!(!shows(&window, "on the left"), "a warning outlived its result");
    assert!(viewer_side(&window) > 0.5);
    click(&mut window, "Reset view");
    assert!(viewer_side(&window) > 0.5);
}

fn is_yellow([red, green, blue]: [i32; 3]) -> bool {
    red > 110 && green > 100 && red.min(green) > blue + 50 && red.abs_diff(green) < 30
}

fn the_banner_leads_to_the_lesion_and_its_bundles(window: &mut Window, folder: &Path) {
    click(window, "Go there");
    assert!(shows(window, "Abnormal tissue"));
    assert!(study(window).cursor.x < -10.0);
    for view in ["Axial view", "Coronal view", "Sagittal view", "3D view"] {
        assert!(count(&pixels_of(window, view), is_yellow) > 60, "no outline in the {view}");
    }

    click(window, "Which bundles?");
    let first = study(window).sets[0].bundles()[0].bundle.title();
    let height = |window: &Window, label: &str| control(window, label).rect().top();
    assert!(first.starts_with("Left"));
    assert!(height(window, &first) < height(window, "Right arcuate fasciculus"));
    type_into(window, "Search the bundles", "RIGHT cst");
    assert!(window.query_by_label("Right arcuate fasciculus").is_none());
    let blue = |window: &mut Window| count(&pixels_of(window, "3D view"), |[red, _, blue]| blue > red + 70);
    let before = blue(window);
    click(window, "Right corticospinal tract");
    assert!(blue(window) > before + 200, "the bundle is not drawn in its own colour");
    assert!(shows(window, "Along: Right corticospinal tract"));
    control(window, "Profile along the bundle; click to move the cursor").click();
    settle(window);
    assert!(study(window).cursor.x > 5.0);
    assert!(shows(window, "Node "));
    screenshot(window, "profile");
    let thalamus = study(window).sets[0].region_at(glam::DVec3::new(11.0, -18.0, 7.0));
    assert_eq!(thalamus.as_deref(), Some("Right Thalamus"));
    let focus = study(window).sets[0].foci[0];
    window.state_mut().shared.study.cursor = focus;
    click(window, "Table");
    screenshot(window, "table");
    click(window, "Save the table…");
    choose(window, &folder.join("bundles"));
    assert!(std::fs::read_to_string(folder.join("bundles.tsv")).unwrap().contains("cst-right\tsynthetic\tfound"));
    click(window, "Close the table");
    click(window, "None");
    assert_eq!(blue(window), before);
}

fn the_brush_corrects_the_outline(window: &mut Window, folder: &Path) {
    click(window, "Correct the outline");
    click(window, "Paint");
    let cursor = study(window).cursor;
    let middle = window.get_by_label("Axial view").rect().center();
    drag(window, PointerButton::Primary, middle + vec2(40.0, -30.0), middle + vec2(40.0, 30.0));
    let painted = study(window).lesion_ml().unwrap();
    screenshot(window, "brush");
    key(window, Modifiers::COMMAND, Key::Z);
    let found = study(window).lesion_ml().unwrap();
    // A ball of 5 mm, dragged about 35 mm.
    assert!(found > 10.0, "{found} and {painted} mL");
    assert!((2.0..5.0).contains(&(painted - found)), "{found} and {painted} mL");
    click(window, "Redo");
    assert_eq!((study(window).lesion_ml(), study(window).cursor), (Some(painted), cursor));

    click(window, "Save the mask…");
    choose(window, &folder.join("drawn"));
    let saved = crate::formats::LesionMask::read(&folder.join("drawn.nii.gz"), &Progress::silent()).unwrap().mask;
    assert!(saved.data == study(window).lesion().unwrap().mask.data);
    click(window, "Synthesize again");
    click(window, "Discard them");
    let abnormality = study(window).sets[0].results.as_ref().unwrap().maps.abnormality.clone().unwrap();
    let grid = *abnormality.grid();
    let is_on_the_right = |index: &usize| grid.world(grid.point(*index)).x > 10.0;
    let marked = (0..grid.len()).filter(is_on_the_right).filter(|&index| abnormality.get(index) >= Some(&0.5)).count();
    assert!(marked > 150);
    assert!(shows(window, "is taken as abnormal"));
    assert!(!shows(window, "do not follow"));
}

#[test]
fn a_tilted_head_is_sliced_upright_from_its_centre() {
    let folder = tempfile::tempdir().unwrap();
    let mut head = sample_at_2_mm();
    let turn = DQuat::from_rotation_z(0.25) * DQuat::from_rotation_x(0.3);
    let world_from_brain = DAffine3::from_rotation_translation(turn, DVec3::new(10.0, 20.0, -60.0));
    head.grid = head.grid.moved(world_from_brain);
    write_image(&folder.path().join("t1.nii"), &head);

    let mut window = open_window(&[folder.path().join("t1.nii")]);
    let in_brain = |window: &Window| world_from_brain.inverse().transform_point3(study(window).cursor);
    let start = in_brain(&window);
    assert!(start.distance(DVec3::new(0.0, -17.0, 10.0)) < 15.0, "{start}");
    let tilt_of_ten_slices = |window: &mut Window| {
        let before = in_brain(window);
        key(window, Modifiers::NONE, Key::PageUp);
        (in_brain(window) - before).angle_between(DVec3::Z).to_degrees()
    };
    assert!(tilt_of_ten_slices(&mut window) < 3.0);
    click(&mut window, "Brain's axes");
    assert!(tilt_of_ten_slices(&mut window) > 15.0);
}

//! Work that is in no file: the question before it is lost, and its rescue where none can be asked.

use super::desktop::paint;
use super::*;
use crate::study::Workspace;

/// A T1w with an unsaved stroke on it.
fn painted_window(folder: &Path) -> Window {
    write_image(&folder.join("t1.nii"), &sample_at_2_mm());
    let mut window = open_window(&[folder.join("t1.nii")]);
    window.state_mut().shared.rescue.folder = folder.join("rescued");
    paint(&mut window);
    window
}

fn volume_in(mask: &Path) -> f64 {
    let mask = crate::formats::LesionMask::read(mask, &Progress::silent()).unwrap().mask;
    mask.count() as f64 * mask.grid.voxel_volume_mm3() / 1000.0
}

#[test]
fn closing_names_the_mask_and_goes_on_only_once_it_is_saved() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = painted_window(folder.path());
    let volume = study(&window).lesion_ml();
    from_file_menu(&mut window, "Close all");
    screenshot(&mut window, "unsaved");
    assert!(shows(&window, "Your strokes on the lesion mask"));

    click(&mut window, "Save…");
    screenshot(&mut window, "path");
    choose(&mut window, &folder.path().join("t1.nii/inside a file"));
    assert_eq!(study(&window).lesion_ml(), volume, "it closed after a save that failed");

    from_file_menu(&mut window, "Close all");
    click(&mut window, "Save…");
    click(&mut window, "Go back");
    click(&mut window, "Save the mask…");
    choose(&mut window, &folder.path().join("first"));
    assert_eq!(study(&window).lesion_ml(), volume, "it closed after the user had gone back");

    key(&mut window, Modifiers::COMMAND, Key::Z);
    key(&mut window, Modifiers::COMMAND | Modifiers::SHIFT, Key::Z);
    from_file_menu(&mut window, "Close all");
    click(&mut window, "Save…");
    choose(&mut window, &folder.path().join("second"));
    assert!(study(&window).is_empty());
    assert_eq!(Some(volume_in(&folder.path().join("second.nii.gz"))), volume);
    assert_eq!(folder.path().join("rescued").read_dir().unwrap().count(), 0, "a draft outlived the save");
}

#[test]
fn each_stroke_reaches_a_draft_and_a_signal_leaves_a_private_rescue() {
    let folder = tempfile::tempdir().unwrap();
    let rescued = folder.path().join("rescued");
    let mut window = painted_window(folder.path());
    let draft_is_current = |window: &Window| {
        let drafts = rescued.read_dir().into_iter().flatten().flatten();
        let mut masks = drafts.map(|draft| draft.path().join("unsaved.dtiview.files/lesion-1.nii.gz"));
        masks.any(|mask| mask.exists() && Some(volume_in(&mask)) == study(window).lesion_ml())
    };
    wait_until(&mut window, draft_is_current);
    let middle = window.get_by_label("Axial view").rect().center();
    drag(&mut window, PointerButton::Primary, middle + vec2(40.0, 0.0), middle + vec2(40.0, 20.0));
    wait_until(&mut window, draft_is_current);
    assert!(window.state().shared.rescue.files().is_empty(), "the draft of an open window is on offer");

    let volume = study(&window).lesion_ml();
    window.state().interrupt.raise();
    window.run_steps(2);
    let told = &window.output().viewport_output[&egui::ViewportId::ROOT].commands;
    assert!(told.contains(&egui::ViewportCommand::Close));
    eframe::App::on_exit(window.state_mut());
    drop(window);
    assert_eq!(rescued.read_dir().unwrap().count(), 1);
    let workspace = rescued.join("1/unsaved.dtiview");
    assert_eq!(Workspace::open(&workspace, &Progress::silent()).unwrap().0.lesion_ml(), volume);
    #[cfg(unix)]
    for path in [rescued.clone(), workspace, rescued.join("1/unsaved.dtiview.files/lesion-1.nii.gz")] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{}", path.display());
    }
}

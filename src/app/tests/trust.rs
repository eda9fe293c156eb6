//! Whose scan is on show, and what in it can be trusted.

use glam::{DAffine3, DVec3};

use super::desktop::{drop_file, saved_results};
use super::*;
use crate::study::{Change, Workspace};

#[test]
fn the_caption_can_be_hidden_and_reaches_a_picture_only_when_asked() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("case-7").join("t1.nii");
    write_image(&file, &sample_at_2_mm());
    let mut window = open_window(&[file]);
    assert_eq!(window.state().title, format!("{} - dtisynth", Path::new("case-7").join("t1.nii").display()));
    screenshot(&mut window, "caption");
    let picture = |window: &mut Window, name: &str, names_scan: bool| {
        window.state_mut().shared.settings.picture_size = [600, 600];
        from_file_menu(window, "Save picture…");
        if names_scan {
            click(window, "Say whose scan it is");
        }
        click(window, "Choose a file…");
        choose(window, &folder.path().join(name));
        image::open(folder.path().join(name)).unwrap()
    };
    let usual = picture(&mut window, "usual.png", false);

    click(&mut window, "Options");
    click(&mut window, "Hide whose scan it is");
    key(&mut window, Modifiers::NONE, Key::Escape);
    assert_eq!(window.state().title, "dtisynth");
    assert!(picture(&mut window, "hidden.png", false) == usual);
    assert!(picture(&mut window, "named.png", true) != usual);
}

#[test]
fn nothing_is_claimed_of_real_or_absent_data_and_no_search_outlives_its_patient() {
    let folder = saved_results();
    let files = ["t1.nii.gz", "results"].map(|name| folder.path().join(name));
    let mut window = open_window(&files);
    assert!(shows(&window, "Direction uncertain by about"));
    window.state_mut().apply(Change::Cursor([80.0, 80.0, 80.0].into()).into());
    window.run_steps(2);
    assert!(!shows(&window, "uncertain by"));

    let notice = |window: &Window| study(window).scene(0).notice(ViewKind::Slice(Plane::Axial));
    assert_eq!(notice(&window), Some(SYNTHETIC_NOTICE));
    click(&mut window, "Anatomy");
    assert_ne!(notice(&window), Some(SYNTHETIC_NOTICE));

    click(&mut window, "Bundles");
    let searches = [
        ("motor", "Left corticospinal tract"),
        ("Pyramidal", "Right corticospinal tract"),
        ("left language", "Left arcuate fasciculus"),
        ("vision", "Right optic radiation"),
    ];
    for (search, bundle) in searches {
        type_into(&mut window, "Search the bundles", search);
        assert!(shows(&window, bundle), "{search}");
        assert!(!shows(&window, "Left fornix"), "{search}");
    }
    for file in files {
        drop_file(&mut window, file);
    }
    assert!(shows(&window, "Left fornix"));
    let colour = |name| crate::track::Bundle::named(name).unwrap().colour();
    assert!(colour("cst-left")[2] > colour("cst-right")[2] + 60);
}

/// The two hemispheres are folded as differently as two people's.
fn another_head() -> Volume<f32> {
    let mut head = sample_at_2_mm();
    head.grid = head.grid.moved(DAffine3::from_scale(DVec3::new(-1.0, 1.0, 1.0)));
    head
}

#[test]
fn nobodys_maps_are_laid_over_anothers_t1w() {
    let folder = saved_results();
    let path = |name: &str| folder.path().join(name);
    write_image(&path("other.nii"), &another_head());
    let mut window = open_window(&[path("other.nii"), path("results")]);
    assert!(shows(&window, "results: it is not of the same person as the T1w"));
    assert!(study(&window).is_empty());

    window.state_mut().apply(Command::Open(vec![path("t1.nii.gz"), path("other.nii")]));
    settle(&mut window);
    assert!(shows(&window, "other.nii: it is not of the same person as the T1w"));

    drop_file(&mut window, path("other.nii"));
    for name in ["dwi.nii.gz", "results/fa.nii.gz"] {
        drop_file(&mut window, path(name));
        assert!(shows(&window, "This is not the person who is open"), "{name}");
        click(&mut window, "Go back");
        assert_eq!(study(&window).layers().count(), 1);
    }
    drop_file(&mut window, path("results"));
    screenshot(&mut window, "stranger");
    click(&mut window, "Close the other person");
    assert!(study(&window).t1.is_none());
    assert_eq!(study(&window).sets.len(), 1);

    drop_file(&mut window, path("other.nii"));
    click(&mut window, "Go back");
    drop_file(&mut window, path("t1.nii.gz"));
    assert!(study(&window).has_synthesis_over_own_scan());
    assert!(!shows(&window, "moved by"));

    // The T1w of a workspace is replaced behind its back.
    Workspace::save(study(&window), &(), &path("case.dtiview"), &Progress::silent()).unwrap();
    std::fs::remove_file(path("t1.nii.gz")).unwrap();
    write_image(&path("t1.nii.gz"), &another_head());
    drop_file(&mut window, path("case.dtiview"));
    assert!(shows(&window, "so they are shown without it"));
    assert!(study(&window).scene(0).layers.iter().all(|layer| layer.role != Role::T1));
}

#[test]
fn a_persons_own_maps_are_moved_onto_their_t1w_whichever_comes_first() {
    let folder = saved_results();
    let shift = DVec3::new(6.0, -8.0, 0.0);
    let mut head = sample_at_2_mm();
    head.grid = head.grid.moved(DAffine3::from_translation(shift));
    write_image(&folder.path().join("later.nii"), &head);
    let centre = |window: &Window| {
        crate::register::centroid(&study(window).sets[0].tensors().unwrap().mask_index.mask().as_weights())
    };

    let mut window = open_window(&[folder.path().join("results")]);
    let expected = centre(&window) + shift;
    drop_file(&mut window, folder.path().join("later.nii"));
    assert!(centre(&window).distance(expected) < 1.0);
    assert!(shows(&window, "moved by 10 mm"));
    screenshot(&mut window, "moved");
    let window = open_window(&["later.nii", "results"].map(|name| folder.path().join(name)));
    assert!(centre(&window).distance(expected) < 1.0);
}

#[test]
fn a_scan_with_no_orientation_opens_only_along_stated_axes_which_a_workspace_keeps() {
    /// Where a NIfTI-1 header has its qform and sform codes.
    const CODES: std::ops::Range<usize> = 252..256;
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("bare.nii");
    let grid = crate::volume::Grid::centred([12; 3], 1.0);
    write_image(&file, &Volume::from_fn(grid, |_, voxel| 100.0 + voxel.x));
    let mut bytes = std::fs::read(&file).unwrap();
    bytes[CODES].fill(0);
    std::fs::write(&file, bytes).unwrap();

    let mut window = open_window(&[file]);
    type_into(&mut window, "Axis codes", "LRS");
    screenshot(&mut window, "orientation");
    assert!(control(&window, "Open it so").accesskit_node().is_disabled());
    assert!(study(&window).is_empty());
    type_into(&mut window, "Axis codes", "las");
    click(&mut window, "Open it so");
    let assert_brighter_on_the_left = |window: &Window| {
        let image = &study(window).t1.as_ref().unwrap().image;
        assert_eq!(image.nearest(image.grid.voxel_at(DVec3::new(-5.5, 0.5, 0.5))), Some(111.0));
        assert!(shows(window, "stated as LAS"));
    };
    assert_brighter_on_the_left(&window);
    Workspace::save(study(&window), &(), &folder.path().join("case.dtiview"), &Progress::silent()).unwrap();
    drop_file(&mut window, folder.path().join("case.dtiview"));
    assert_brighter_on_the_left(&window);
}

//! Whose scan is on show, and what in it can be trusted.

use super::desktop::{drop_file, saved_results};
use super::*;
use crate::study::Change;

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

//! From opening a scan to saving its results; comparing, fine-tuning and the playground.

use super::*;

#[test]
fn a_scan_is_opened_synthesized_tracked_and_saved() {
    let folder = pair_folder();
    let mut window = open_window(&[]);
    screenshot(&mut window, "welcome");
    click(&mut window, "Open a scan…");
    choose(&mut window, &folder.path().join("t1.nii.gz"));
    press(&mut window, "Synthesize");
    click(&mut window, "Cancel");
    assert!(shows(&window, "Cancelled"));
    assert!(window.state().shared.study.sets.is_empty());
    click(&mut window, "Synthesize");
    assert!(shows(&window, SYNTHETIC_NOTICE));
    assert!(shows(&window, "GFA  0."));

    click(&mut window, "Bundles");
    click(&mut window, "Left corticospinal tract");
    click(&mut window, "Layers");
    click(&mut window, "Settings of Tensor glyphs");
    screenshot(&mut window, "bundle");
    let Data::Tracts(tracts) = window.state().shared.study.sets[0].layers.last().unwrap().data.clone() else {
        panic!()
    };
    assert!(tracts.len() > 20);
    assert!(tracts.iter().flatten().all(|point| point.x < 3.0));

    click(&mut window, "File");
    click(&mut window, "Close all");
    assert!(shows(&window, "have not been saved"));
    click(&mut window, "Go back");
    window.key_press_modifiers(Modifiers::COMMAND, Key::S);
    window.run_steps(3);
    click(&mut window, "FSL");
    click(&mut window, "Choose a folder…");
    choose(&mut window, &folder.path().join("results"));
    let sidecar = std::fs::read_to_string(folder.path().join("results/odf.json")).unwrap();
    assert!(sidecar.contains("fsl"));
    assert!(!window.state().shared.study.has_unsaved());
}

#[test]
fn mouse_and_keys_follow_the_fields_habits_and_an_idle_window_draws_nothing() {
    let folder = pair_folder();
    let mut window = open_window(&[folder.path().join("t1.nii.gz")]);
    let middle = window.get_by_label("Axial view").rect().center();
    let start = window.state().shared.study.cursor;
    let cursor = |window: &Window| window.state().shared.study.cursor;

    drag(&mut window, PointerButton::Primary, middle, middle + vec2(60.0, -60.0));
    assert!(cursor(&window).x > start.x + 20.0);
    assert!(cursor(&window).y > start.y + 20.0);
    assert!(cursor(&window).z == start.z);
    wheel(&mut window, Modifiers::NONE);
    window.key_press(Key::ArrowDown);
    window.run_steps(2);
    assert_eq!(cursor(&window).z, start.z + 2.0);

    let levels = |window: &Window| window.state().shared.study.common[0].look.window;
    let natural = levels(&window);
    wheel(&mut window, Modifiers::COMMAND);
    let zoomed = window.state().shared.view.framing[0];
    drag(&mut window, PointerButton::Middle, middle, middle + vec2(40.0, 0.0));
    drag(&mut window, PointerButton::Secondary, middle, middle + vec2(40.0, 10.0));
    assert!(zoomed.zoom > 1.2);
    assert!(window.state().shared.view.framing[0].pan.x < zoomed.pan.x);
    assert!(levels(&window) != natural);
    window.key_press(Key::R);
    window.run_steps(2);
    assert!(window.state().shared.view.framing[0].zoom == 1.0);
    assert!(levels(&window) == natural);

    type_into(&mut window, "Cursor x", "-12.5");
    window.key_press(Key::Enter);
    window.run_steps(40);
    assert_eq!(cursor(&window).x, -12.5);
    for _ in 0..2 {
        drag(&mut window, PointerButton::Primary, middle, middle);
    }
    assert_eq!(window.state().shared.view.enlarged, Some(ViewKind::Slice(Plane::Axial)));

    window.run_steps(60);
    let draws = window.state().graphics.draws;
    assert_eq!((window.run(), window.state().graphics.draws), (1, draws));
}

#[test]
fn a_measured_scan_is_compared_and_corrected_beside_the_synthetic_one() {
    let folder = pair_folder();
    let mut window = open_window(&["t1.nii.gz", "dwi.nii.gz"].map(|name| folder.path().join(name)));
    let doubt = "slices may be missing";
    window.state_mut().shared.study.t1.as_mut().unwrap().warn(doubt, &Progress::silent());
    click(&mut window, "with ODFs");
    click(&mut window, "Synthesize");
    click(&mut window, "Align and compare");
    screenshot(&mut window, "compare");
    assert!(shows(&window, "Axial view beside"));
    assert!(shows(&window, "Angle error"));
    assert!(shows(&window, "MSSIM"));
    let scores = window.state().shared.study.comparison.as_ref().unwrap().1.tensor.clone().unwrap();
    assert!(scores.by_threshold[2].cosine.unwrap() > 0.95);

    click(&mut window, "Measured: dwi.nii.gz");
    click(&mut window, "FODs");
    screenshot(&mut window, "fods");
    assert!(count(&pixels_of(&mut window, "Axial view"), |[r, g, b]| g > r + 80 && g > b + 80) > 20);
    assert!(shows(&window, "FOD peaks  "));
    click(&mut window, "Distortion");
    click(&mut window, "Correct distortion");
    assert!(shows(&window, "no phase-encoding axis"));
    click(&mut window, "j");
    click(&mut window, "Correct distortion");
    screenshot(&mut window, "undistort");
    let study = &window.state().shared.study;
    assert_eq!((&study.active().unwrap().name[..], study.versus), ("Corrected", Some(0)));
    assert!(study.active().unwrap().results.as_ref().unwrap().provenance.warnings.contains(&doubt.into()));
    assert!(study.scene(study.active).layers.iter().any(|layer| layer.role == Role::ColorFa && layer.look.visible));
}

#[test]
fn fine_tuning_runs_from_picking_a_pair_to_using_the_model() {
    let folder = pair_folder();
    let mut window = open_window(&[]);
    window.state_mut().tuning.work_folder = folder.path().join("work");
    click(&mut window, "Fine-tune");
    click(&mut window, "Add a pair…");
    choose(&mut window, &folder.path().join("t1.nii.gz"));
    choose(&mut window, &folder.path().join("dwi.nii.gz"));
    wait_until(&mut window, |window| shows(window, "aligned (") || shows(window, "left out"));
    screenshot(&mut window, "alignment");
    assert!(shows(&window, "Axial overlay"));
    assert!(!shows(&window, "poorly"));

    type_into(&mut window, "Training steps", "30");
    window.key_press(Key::Enter);
    window.run_steps(2);
    press(&mut window, "Start training");
    wait_until(&mut window, |window| shows(window, " s left") || shows(window, " min left"));
    press(&mut window, "Pause");
    press(&mut window, "Resume");
    click(&mut window, "Stop");
    assert!(shows(&window, "Stopped"));

    let mut window = open_window(&[]);
    window.state_mut().tuning.work_folder = folder.path().join("work");
    click(&mut window, "Fine-tune");
    wait_until(&mut window, |window| shows(window, "aligned ("));
    click(&mut window, "Show the training");
    assert!(shows(&window, "Training loss"));
    assert!(shows(&window, "train on Pair 1"));
    click(&mut window, "Continue the last run");
    screenshot(&mut window, "training");
    assert!(shows(&window, "Training has finished"));
    assert!(shows(&window, "only one pair"));
    assert!(shows(&window, "after (step"));

    assert!(!folder.path().join("work").exists(), "copies of the brains outlived the training");

    let rows: Vec<_> = window.query_all_by_label_contains("after (step ").filter_map(|node| node.value()).collect();
    assert_eq!(rows.len(), 2, "tensors and ODFs are both tuned");
    let title =
        |row: &String| format!("the weights of {}, which are kept", row["after (".len()..].trim_end_matches(')'));
    assert!(rows.iter().any(|row| shows(&window, &title(row))));

    click(&mut window, "Save the model…");
    choose(&mut window, &folder.path().join("tuned.dtisynth"));
    let saved = Model::open(Some(&folder.path().join("tuned.dtisynth"))).unwrap();
    let scores = &saved.provenance.last().unwrap().validation[0];
    assert!(scores["after"]["mse"].as_f64().unwrap() < 0.9 * scores["before"]["mse"].as_f64().unwrap());
    click(&mut window, "Use it now");
    assert!(window.state().shared.model.is_some());
    assert!(window.state().shared.tab == Tab::View);
}

#[test]
fn a_bad_file_is_explained_in_the_window() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("notes.nii"), "These are not voxels.").unwrap();
    let window = open_window(&[folder.path().join("notes.nii")]);
    assert!(shows(&window, "notes.nii: not a NIfTI image"));
    assert!(shows(&window, "Try the sample"));
}

#[test]
fn the_playground_shows_swelling_and_follows_its_knobs() {
    let mut window = open_window(&[]);
    click(&mut window, "Playground");
    click(&mut window, "One tensor");
    screenshot(&mut window, "playground");
    // By hand: (1.7 + 0.3)² / 4 − (1.4 cos 80°)² / 4 over 1.7 · 0.3.
    assert!(shows(&window, "has 1.93 times the volume of the ends, and the log-Euclidean one 1.00"));
    assert!(shows(&window, "FA  0.799"));
    click(&mut window, "Fluid");
    assert!(shows(&window, "FA  0.000"));
}

#[test]
fn a_crossing_defeats_the_tensor_and_not_the_fod_until_it_is_dragged_narrow() {
    let mut window = open_window(&[]);
    click(&mut window, "Playground");
    click(&mut window, "Two crossing fibres");
    screenshot(&mut window, "crossing");
    // By symmetry, the tensor of two equal fibres lies halfway between them.
    assert!(shows(&window, "One direction, off by 35° and 35°. FA"));
    let resolved = |window: &Window| {
        let findings = window.query_all_by_label_contains("2 directions, off by ").filter_map(|node| node.value());
        let misses =
            |text: &str| text.split([' ', '°']).filter_map(|word| word.parse().ok()).skip(1).collect::<Vec<u32>>();
        findings.filter(|text| misses(text).iter().all(|&degrees| degrees <= 2)).count()
    };
    assert!(resolved(&window) >= 1);

    let middle = window.get_by_label("The two fibres; drag the second").rect().center();
    drag(
        &mut window,
        PointerButton::Primary,
        middle + vec2(20.0, -55.0),
        middle + 59.8 * egui::Vec2::angled(-20_f32.to_radians()),
    );
    window.run_steps(2);
    assert!(shows(&window, "One direction, off by 10° and 10°. FA"));
    assert!(resolved(&window) == 0);
}

#[test]
fn an_empty_fine_tune_tab_offers_a_simulated_pair_and_says_when_to_choose_each_recipe() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = open_window(&[]);
    window.state_mut().tuning.work_folder = folder.path().join("work");
    click(&mut window, "Fine-tune");
    screenshot(&mut window, "tuning");
    assert!(shows(&window, "Start here."));
    assert!(shows(&window, "For FA alone"));
    click(&mut window, "Try a simulated pair");
    wait_until(&mut window, |window| shows(window, "aligned (") || shows(window, "left out"));
    screenshot(&mut window, "simulated");
    assert!(shows(&window, "This diffusion scan is simulated"));
    assert!(!shows(&window, "poorly"));

    type_into(&mut window, "Training steps", "2");
    key(&mut window, Modifiers::NONE, Key::Enter);
    click(&mut window, "Start training");
    assert!(shows(&window, "The scan (simulated)"));
    assert!(shows(&window, "for practice only"));
}

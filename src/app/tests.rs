//! The window's main flows, driven by the labels that a screen reader would find.

use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use egui::{Event, PointerButton, Pos2, vec2};
use egui_kittest::Harness;
use egui_kittest::kittest::Queryable;

use super::*;
use crate::diffusion::{Dwi, LogDomain, Manifold, Origin, SYNTHETIC_NOTICE, Tensor};
use crate::formats::{Convention, Destination, MapWriter};
use crate::progress::Progress;
use crate::render::{Data, Plane, Role, ViewKind};
use crate::testing::{BUILTIN, sample_at_2_mm};
use crate::volume::Channels;

type Window = Harness<'static, App>;

/// The sample head at 2 mm, and a diffusion scan simulated for it at 3 mm with more anisotropy than the model expects.
static PAIR: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
    let progress = Progress::silent();
    let head = sample_at_2_mm();
    let options = crate::synth::Options { voxel_size_mm: Some(3.0), ..Default::default() };
    let tensors = crate::synth::synthesize(&head, &BUILTIN, &options, &progress).unwrap().maps.tensors.unwrap();
    let sharper = tensors.map(|tensor| {
        let mut log = tensor.log();
        log.add_scaled(&log.anisotropic_part(), 0.6);
        log.exp()
    });
    let mut dwi = Dwi::simulated(&sharper.to_volume(Tensor([0.0; 6])), 1000.0);
    let inside = sharper.support.mask().as_weights().data;
    dwi.frames
        .iter_mut()
        .for_each(|frame| frame.iter_mut().zip(&inside).for_each(|(signal, inside)| *signal *= inside));

    let folder = tempfile::tempdir().unwrap();
    let destination = Destination::new(folder.path(), &[""; 0], &[], false).unwrap();
    let mut writer = MapWriter::new(&destination, Convention::Fsl, Origin::Measured, Provenance::default()).unwrap();
    writer.frames("t1", "", head.grid, &[head.data]).unwrap();
    writer.dwi("dwi", &dwi).unwrap();
    writer.commit().unwrap();
    let files = ["t1.nii.gz", "dwi.nii.gz", "dwi.bval", "dwi.bvec"];
    files.map(|name| (name, std::fs::read(folder.path().join(name)).unwrap())).into()
});

fn pair_folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    PAIR.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

fn window(files: &[PathBuf]) -> Window {
    let start = Start::Files(files.to_vec());
    let builder = Harness::builder().with_size([1280.0, 720.0]).with_step_dt(0.02).wgpu();
    let mut window = builder.build_eframe(|creation| App::new(creation, start, Picker::default()).unwrap());
    settle(&mut window);
    window
}

fn wait_until(window: &mut Window, done: impl Fn(&Window) -> bool) {
    let start = Instant::now();
    window.run_steps(3);
    while !done(window) {
        assert!(start.elapsed() < Duration::from_secs(900), "the window hangs: {:?}", window.state().messages);
        std::thread::sleep(Duration::from_millis(100));
        window.run_steps(2);
    }
    window.run_steps(3);
}

fn settle(window: &mut Window) {
    wait_until(window, |window| window.state().job.is_none() && window.state().tuning.job.is_none());
}

fn press(window: &mut Window, label: &str) {
    window.get_by_label(label).click_accesskit();
    window.run_steps(3);
}

fn click(window: &mut Window, label: &str) {
    press(window, label);
    settle(window);
}

fn shows(window: &Window, text: &str) -> bool {
    window.query_all_by_label_contains(text).next().is_some()
}

fn type_into(window: &mut Window, label: &str, text: &str) {
    window.get_by_label(label).focus();
    window.run_steps(2);
    window.key_press_modifiers(Modifiers::COMMAND, Key::A);
    window.event(Event::Text(text.to_owned()));
    window.run_steps(2);
}

fn choose(window: &mut Window, path: &Path) {
    type_into(window, "Path", path.to_str().unwrap());
    click(window, "Choose");
}

fn drag(window: &mut Window, button: PointerButton, from: Pos2, to: Pos2) {
    let at = |pos, pressed| Event::PointerButton { pos, button, pressed, modifiers: Modifiers::NONE };
    for event in [Event::PointerMoved(from), at(from, true), Event::PointerMoved(to), at(to, false)] {
        window.event(event);
    }
    window.run_steps(2);
}

fn wheel(window: &mut Window, modifiers: Modifiers) {
    let (unit, phase) = (egui::MouseWheelUnit::Line, egui::TouchPhase::Move);
    window.event(Event::MouseWheel {
        unit,
        delta: vec2(0.0, 2.0),
        phase,
        source: egui::MouseWheelSource::Wheel,
        modifiers,
    });
    window.run_steps(2);
}

/// Keeps a screenshot to look at, in the folder that `DTISYNTH_SCREENSHOTS` names.
fn screenshot(window: &mut Window, name: &str) {
    if let Some(folder) = std::env::var_os("DTISYNTH_SCREENSHOTS") {
        // The harness leaves clear what the real window fills with its background.
        let mut picture = window.render().unwrap();
        for image::Rgba([red, green, blue, alpha]) in picture.pixels_mut() {
            let background = (255 - std::mem::replace(alpha, 255)) / 9;
            [red, green, blue].into_iter().for_each(|channel| *channel = channel.saturating_add(background));
        }
        picture.save(Path::new(&folder).join(format!("{name}.png"))).unwrap();
    }
}

#[test]
fn a_scan_is_opened_synthesized_tracked_and_saved() {
    let (folder, mut window) = (pair_folder(), window(&[]));
    screenshot(&mut window, "welcome");
    click(&mut window, "Open a scan…");
    choose(&mut window, &folder.path().join("t1.nii.gz"));
    press(&mut window, "Synthesize");
    click(&mut window, "Cancel");
    assert!(shows(&window, "Cancelled") && window.state().document.sets.is_empty());
    click(&mut window, "Synthesize");
    assert!(shows(&window, SYNTHETIC_NOTICE) && shows(&window, "GFA  0."));

    click(&mut window, "Tractography");
    click(&mut window, "Left corticospinal tract");
    click(&mut window, "Settings of Tensor glyphs");
    screenshot(&mut window, "bundle");
    let Data::Tracts(tracts) = window.state().document.sets[0].layers.last().unwrap().data.clone() else { panic!() };
    assert!(tracts.len() > 20 && tracts.iter().flatten().all(|point| point.x < 3.0));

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
    assert!(sidecar.contains("fsl") && !window.state().document.has_unsaved());
}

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

    let mut window = window(&[folder.path().join("t1.nii.gz")]);
    click(&mut window, "with ODFs");
    click(&mut window, "Synthesize");
    screenshot(&mut window, "stroke");
    assert!(shows(&window, "on the left, looks abnormal") && shows(&window, "%, grey "));
    click(&mut window, "Tissues");
    screenshot(&mut window, "tissues");
    let scene = window.state().document.scene(0);
    let shown: Vec<Role> = scene.shown(ViewKind::Solid).map(|layer| layer.role).collect();
    assert_eq!(shown, [Role::T1, Role::Tissue, Role::Outline]);

    click(&mut window, "File");
    click(&mut window, "Use a lesion mask…");
    choose(&mut window, &folder.path().join("ball.nii.gz"));
    click(&mut window, "Synthesize");
    click(&mut window, "Discard them");
    assert!(shows(&window, "Lesion: ball.nii.gz") && shows(&window, "on the right, is taken as abnormal"));
    assert!(!shows(&window, "on the left"), "a warning outlived its result");
}

#[test]
fn mouse_and_keys_follow_the_fields_habits_and_an_idle_window_draws_nothing() {
    let folder = pair_folder();
    let mut window = window(&[folder.path().join("t1.nii.gz")]);
    let (middle, start) = (window.get_by_label("Axial view").rect().center(), window.state().document.cursor);
    let cursor = |window: &Window| window.state().document.cursor;

    drag(&mut window, PointerButton::Primary, middle, middle + vec2(60.0, -60.0));
    assert!(cursor(&window).x > start.x + 20.0 && cursor(&window).y > start.y + 20.0 && cursor(&window).z == start.z);
    wheel(&mut window, Modifiers::NONE);
    window.key_press(Key::ArrowDown);
    window.run_steps(2);
    assert_eq!(cursor(&window).z, start.z + 2.0);

    let levels = |window: &Window| window.state().document.common[0].look.window;
    let natural = levels(&window);
    wheel(&mut window, Modifiers::COMMAND);
    let zoomed = window.state().views.framing[0];
    drag(&mut window, PointerButton::Middle, middle, middle + vec2(40.0, 0.0));
    drag(&mut window, PointerButton::Secondary, middle, middle + vec2(40.0, 10.0));
    assert!(zoomed.zoom > 1.2 && window.state().views.framing[0].pan.x < zoomed.pan.x && levels(&window) != natural);
    window.key_press(Key::R);
    window.run_steps(2);
    assert!(window.state().views.framing[0].zoom == 1.0 && levels(&window) == natural);

    type_into(&mut window, "Cursor x", "-12.5");
    window.key_press(Key::Enter);
    window.run_steps(40);
    assert_eq!(cursor(&window).x, -12.5);
    (0..2).for_each(|_| drag(&mut window, PointerButton::Primary, middle, middle));
    assert_eq!(window.state().views.enlarged, Some(ViewKind::Slice(Plane::Axial)));

    window.run_steps(60);
    let draws = window.state().graphics.draws;
    assert_eq!((window.run(), window.state().graphics.draws), (1, draws));
}

#[test]
fn a_measured_scan_is_compared_and_corrected_beside_the_synthetic_one() {
    let folder = pair_folder();
    let mut window = window(&["t1.nii.gz", "dwi.nii.gz"].map(|name| folder.path().join(name)));
    click(&mut window, "with ODFs");
    click(&mut window, "Synthesize");
    click(&mut window, "Align and compare");
    screenshot(&mut window, "compare");
    assert!(shows(&window, "Axial view beside") && shows(&window, "Angle error") && shows(&window, "MSSIM"));
    let scores = window.state().document.comparison.as_ref().unwrap().1.tensor.clone().unwrap();
    assert!(scores.by_threshold[2].cosine.unwrap() > 0.95);

    click(&mut window, "Measured: dwi.nii.gz");
    click(&mut window, "Distortion");
    click(&mut window, "Correct distortion");
    assert!(shows(&window, "no phase-encoding axis"));
    click(&mut window, "j");
    click(&mut window, "Correct distortion");
    screenshot(&mut window, "undistort");
    let document = &window.state().document;
    assert_eq!((&document.active().unwrap().name[..], document.versus), ("Corrected", Some(0)));
    assert!(
        document.scene(document.active).layers.iter().any(|layer| layer.role == Role::ColorFa && layer.look.visible)
    );
}

#[test]
fn fine_tuning_runs_from_picking_a_pair_to_using_the_model() {
    let (folder, mut window) = (pair_folder(), window(&[]));
    window.state_mut().tuning.work_folder = folder.path().join("work");
    click(&mut window, "Fine-tune");
    click(&mut window, "Add a pair…");
    choose(&mut window, &folder.path().join("t1.nii.gz"));
    choose(&mut window, &folder.path().join("dwi.nii.gz"));
    wait_until(&mut window, |window| shows(window, "aligned (") || shows(window, "left out"));
    screenshot(&mut window, "alignment");
    assert!(shows(&window, "Axial overlay") && !shows(&window, "poorly"));

    type_into(&mut window, "Training steps", "30");
    window.key_press(Key::Enter);
    window.run_steps(2);
    press(&mut window, "Start training");
    wait_until(&mut window, |window| shows(window, " left"));
    press(&mut window, "Pause");
    press(&mut window, "Resume");
    click(&mut window, "Stop");
    assert!(shows(&window, "Stopped"));
    click(&mut window, "Continue the last run");
    screenshot(&mut window, "training");
    assert!(
        shows(&window, "Training has finished") && shows(&window, "only one pair") && shows(&window, "after (step")
    );

    click(&mut window, "Save the model…");
    choose(&mut window, &folder.path().join("tuned.dtisynth"));
    let saved = Model::open(Some(&folder.path().join("tuned.dtisynth"))).unwrap();
    let scores = &saved.provenance.last().unwrap().validation[0];
    assert!(scores["after"]["mse"].as_f64().unwrap() < 0.9 * scores["before"]["mse"].as_f64().unwrap());
    click(&mut window, "Use it now");
    assert!(window.state().model.is_some() && window.state().tab == Tab::View);
}

#[test]
fn a_bad_file_is_explained_in_the_window() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("notes.nii"), "These are not voxels.").unwrap();
    let window = window(&[folder.path().join("notes.nii")]);
    assert!(shows(&window, "notes.nii: not a NIfTI image") && shows(&window, "Try the sample"));
}

#[test]
fn the_playground_shows_swelling_and_follows_its_knobs() {
    let mut window = window(&[]);
    click(&mut window, "Playground");
    screenshot(&mut window, "playground");
    // By hand: (1.7 + 0.3)² / 4 − (1.4 cos 80°)² / 4 over 1.7 · 0.3.
    assert!(shows(&window, "has 1.93 times the volume of the ends, and the log-Euclidean one 1.00"));
    assert!(shows(&window, "FA  0.799"));
    click(&mut window, "Fluid");
    assert!(shows(&window, "FA  0.000"));
}

//! The window's flows, driven by the labels that a screen reader would find.

mod archive;
mod clinic;
mod desktop;
mod flows;
mod measure;
mod nearness;
mod outline;
mod preview;
mod series;
mod student;
mod trust;
mod unsaved;

use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use egui::{Event, Key, Modifiers, PointerButton, Pos2, vec2};
use egui_kittest::Harness;
use egui_kittest::kittest::{NodeT, Queryable};

use super::*;
use crate::diffusion::{Dwi, LogDomain, Manifold, Origin, SYNTHETIC_NOTICE, Tensor};
use crate::formats::{Convention, Destination, MapWriter, Provenance};
use crate::progress::Progress;
use crate::render::{Data, Plane, Role, ViewKind};
use crate::testing::{BUILTIN, sample_at_2_mm};
use crate::volume::{Channels, Volume};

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
    let inside = sharper.mask_index.mask().as_weights().data;
    for (signal, inside) in dwi.frames.iter_mut().flat_map(|frame| frame.iter_mut().zip(&inside)) {
        *signal *= inside;
    }

    let folder = tempfile::tempdir().unwrap();
    let destination = Destination::new(folder.path(), &[""; 0], &[], false).unwrap();
    let mut writer = MapWriter::new(&destination, Convention::Fsl, Origin::Measured, Provenance::default()).unwrap();
    writer.frames("t1", "", head.grid, &[head.data]).unwrap();
    writer.dwi("dwi", &dwi).unwrap();
    writer.commit().unwrap();
    let files = ["t1.nii.gz", "dwi.nii.gz", "dwi.bval", "dwi.bvec"];
    files.map(|name| (name, std::fs::read(folder.path().join(name)).unwrap())).into()
});

/// In place of the user's own folder of rescued work.
static DRAFTS: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());

fn pair_folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in &*PAIR {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    folder
}

fn write_image(file: &Path, image: &Volume<f32>) {
    let (mut writer, name) = MapWriter::single_file(file, Convention::Fsl, Origin::Measured).unwrap();
    writer.frames(&name, "", image.grid, std::slice::from_ref(&image.data)).unwrap();
    writer.commit().unwrap();
}

fn open_window(files: &[PathBuf]) -> Window {
    sized_window(Start::Files(files.to_vec()), [1280.0, 720.0], 1.0)
}

fn sized_window(start: Start, size: [f32; 2], pixels_per_point: f32) -> Window {
    let builder = Harness::builder().with_size(size).with_pixels_per_point(pixels_per_point).with_step_dt(0.02).wgpu();
    let is_new = !matches!(start, Start::Again(_));
    let mut window = builder.build_eframe(|creation| {
        let mut app = App::new(creation, start, Interrupt::default()).unwrap();
        app.shared.settings.types_paths = true;
        if is_new {
            app.shared.rescue.folder = DRAFTS.path().to_owned();
        }
        app
    });
    settle(&mut window);
    window
}

/// The smallest window that is to work, on the sample with a mask over its left motor tract.
fn patient_window() -> Window {
    let mut window = sized_window(Start::Files(Vec::new()), [1024.0, 700.0], 1.0);
    window.state_mut().apply(Command::Replace(crate::study::tests::study().into(), View::default()));
    window.run_steps(3);
    window
}

/// Where a point of the world lies in the axial view.
fn in_axial_view(window: &Window, point: glam::DVec3) -> Pos2 {
    let rect = window.get_by_label("Axial view").rect();
    let scene = study(window).scene(0);
    let size = viewport::to_glam(rect.size()).as_uvec2();
    let camera = window.state().shared.view.camera(&scene, ViewKind::Slice(Plane::Axial), size);
    rect.min + viewport::to_egui(camera.pixel_from_world(scene.frame_from_world.transform_point3(point)))
}

fn move_cursor(window: &mut Window, point: glam::DVec3) {
    window.state_mut().apply(crate::study::Change::Cursor(point).into());
    window.run_steps(3);
}

/// Clicks in the axial view, whose slice must hold the point.
fn click_at(window: &mut Window, point: glam::DVec3) {
    let at = in_axial_view(window, point);
    // So long after any other, it is no double click.
    window.run_steps(40);
    drag(window, PointerButton::Primary, at, at);
    settle(window);
}

fn wait_until(window: &mut Window, done: impl Fn(&Window) -> bool) {
    let start = Instant::now();
    window.run_steps(3);
    while !done(window) {
        assert!(start.elapsed() < Duration::from_secs(900), "the window hangs: {:?}", window.state().shared.messages);
        std::thread::sleep(Duration::from_millis(100));
        window.run_steps(2);
    }
    window.run_steps(3);
}

fn settle(window: &mut Window) {
    wait_until(window, |window| window.state().shared.job.is_none() && window.state().tuning.job.is_none());
}

/// The control with a label, and not any text that reads the same.
fn control<'a>(window: &'a Window, label: &'a str) -> egui_kittest::Node<'a> {
    let is_text = |node: &egui_kittest::Node| node.accesskit_node().role() == egui::Role::Label;
    let controls: Vec<_> = window.query_all_by_label(label).filter(|node| !is_text(node)).collect();
    assert_eq!(controls.len(), 1, "controls called {label}; the messages are {:?}", window.state().shared.messages);
    controls[0]
}

fn press(window: &mut Window, label: &str) {
    control(window, label).click_accesskit();
    window.run_steps(3);
}

fn click(window: &mut Window, label: &str) {
    press(window, label);
    settle(window);
}

fn shows(window: &Window, text: &str) -> bool {
    window.query_all_by_label_contains(text).next().is_some()
}

/// Those that are only painted, as in the views, and which no screen reader finds.
fn painted_texts(window: &Window) -> Vec<String> {
    let text_of = |shape: &egui::epaint::ClippedShape| match &shape.shape {
        egui::Shape::Text(text) => Some(text.galley.text().to_owned()),
        _ => None,
    };
    window.output().shapes.iter().filter_map(text_of).collect()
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
    let unit = egui::MouseWheelUnit::Line;
    let phase = egui::TouchPhase::Move;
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
            for channel in [red, green, blue] {
                *channel = channel.saturating_add(background);
            }
        }
        picture.save(Path::new(&folder).join(format!("{name}.png"))).unwrap();
    }
}

/// [`screenshot`]s of the window as it is, and on a larger screen.
fn screenshots(window: &mut Window, name: &str) {
    if std::env::var_os("DTISYNTH_SCREENSHOTS").is_some() {
        let size = window.ctx.content_rect().size();
        for (size, name) in [(vec2(1440.0, 900.0), format!("{name}-large")), (size, name.to_owned())] {
            window.set_size(size);
            window.run_steps(4);
            screenshot(window, &name);
        }
    }
}

fn study(window: &Window) -> &Study {
    &window.state().shared.study
}

fn key(window: &mut Window, modifiers: Modifiers, key: Key) {
    window.key_press_modifiers(modifiers, key);
    window.run_steps(3);
}

fn from_file_menu(window: &mut Window, item: &str) {
    click(window, "File");
    click(window, item);
}

/// The pixels of one view, less its rim of letters and keys.
fn pixels_of(window: &mut Window, label: &str) -> image::RgbaImage {
    let rect = window.get_by_label(label).rect().shrink(36.0) * window.ctx.pixels_per_point();
    let [x, y, width, height] = [rect.left(), rect.top(), rect.width(), rect.height()].map(|length| length as u32);
    image::imageops::crop_imm(&window.render().unwrap(), x, y, width, height).to_image()
}

fn count(picture: &image::RgbaImage, test: impl Fn([i32; 3]) -> bool) -> usize {
    picture.pixels().filter(|pixel| test([0, 1, 2].map(|channel| pixel[channel].into()))).count()
}

//! The window among others: its size, dropped files, pictures, workspaces, quitting, and a lost device.

use super::*;
use crate::formats::write_streamlines;

/// The T1w of [`PAIR`], with a folder of results.
pub fn saved_results() -> tempfile::TempDir {
    static FILES: LazyLock<Vec<(std::ffi::OsString, Vec<u8>)>> = LazyLock::new(|| {
        let folder = tempfile::tempdir().unwrap();
        let progress = Progress::silent();
        let scan = Scan::new("t1", Path::new("t1"), sample_at_2_mm().into(), Vec::new());
        let results = scan.synthesize(&BUILTIN, &Default::default(), &progress).unwrap();
        let destination = Destination::new(folder.path(), &results.file_names(), &[], false).unwrap();
        results.save(&destination, Convention::Mrtrix, &progress).unwrap();
        let files = folder.path().read_dir().unwrap().flatten();
        files.map(|file| (file.file_name(), std::fs::read(file.path()).unwrap())).collect()
    });
    let folder = pair_folder();
    std::fs::create_dir(folder.path().join("results")).unwrap();
    for (name, bytes) in &*FILES {
        std::fs::write(folder.path().join("results").join(name), bytes).unwrap();
    }
    folder
}

#[derive(Debug)]
struct Dropped(PathBuf);

impl egui::DroppedFile for Dropped {
    fn path(&self) -> &Path {
        &self.0
    }

    fn bytes(&self) -> Result<Vec<u8>, String> {
        std::fs::read(&self.0).map_err(|error| error.to_string())
    }
}

pub fn drop_file(window: &mut Window, path: PathBuf) {
    window.input_mut().dropped_files.push(Arc::new(Dropped(path)));
    settle(window);
}

fn is_coloured(pixel: [i32; 3]) -> bool {
    let [red, green, _] = pixel;
    red.abs_diff(green) > 60
}

/// Leaves a stroke of the brush that is not saved.
pub fn paint(window: &mut Window) {
    click(window, "Lesion");
    click(window, "Paint");
    let middle = window.get_by_label("Axial view").rect().center();
    drag(window, PointerButton::Primary, middle + vec2(-40.0, 0.0), middle + vec2(-40.0, 20.0));
    assert!(study(window).has_unsaved());
}

#[test]
fn dropped_results_are_divided_pictured_and_reported() {
    let folder = saved_results();
    let mut window = open_window(&[]);
    assert!(shows(&window, "or drop one here"));
    window.state_mut().shared.takes_drops = false;
    window.run_steps(2);
    assert!(!shows(&window, "drop"));
    for name in ["t1.nii.gz", "results"] {
        drop_file(&mut window, folder.path().join(name));
    }
    // Deep in a hemisphere, and then in the corpus callosum, which at 2 mm is too thin to be pure.
    for (point, name) in [([26.0, -10.0, 32.0], "White matter"), ([0.0, -10.0, 25.0], "Body of the corpus callosum")] {
        window.state_mut().apply(crate::study::Change::Cursor(point.into()).into());
        window.run_steps(2);
        assert!(shows(&window, name), "{name}");
        assert!(!shows(&window, "Grey matter"), "{name}");
    }
    screenshot(&mut window, "inspector");

    assert!(shows(&window, "Axial view divider"), "colour alone may hide a mass");
    click(&mut window, "Divider");
    // Grey matter stays grey and bright under the colour.
    let whole = pixels_of(&mut window, "Axial view");
    assert!(count(&whole, |pixel| pixel.iter().all(|&level| (70..200).contains(&level))) > whole.len() / 4 / 6);
    click(&mut window, "Divider");
    let halved = count(&pixels_of(&mut window, "Axial view"), is_coloured);
    assert!((0.35..0.65).contains(&(halved as f32 / count(&whole, is_coloured) as f32)));
    let handle = window.get_by_label("Axial view divider").rect().center();
    drag(&mut window, PointerButton::Primary, handle, handle + vec2(50.0, 0.0));
    assert!(count(&pixels_of(&mut window, "Axial view"), is_coloured) < halved * 3 / 4);
    assert_eq!(study(&window).cursor.x, 0.0);
    screenshot(&mut window, "divider");

    from_file_menu(&mut window, "Save picture…");
    type_into(&mut window, "Width in pixels", "900");
    key(&mut window, Modifiers::NONE, Key::Enter);
    click(&mut window, "Choose a file…");
    choose(&mut window, &folder.path().join("views"));
    let picture = image::open(folder.path().join("views.png")).unwrap().to_rgba8();
    assert!(picture.dimensions() == (900, 1600));
    assert!(count(&picture, is_coloured) > 5000);

    from_file_menu(&mut window, "Save report…");
    type_into(&mut window, "Label", "Case 7");
    screenshot(&mut window, "report label");
    click(&mut window, "Choose a file…");
    choose(&mut window, &folder.path().join("page"));
    let page = std::fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(page.contains(SYNTHETIC_NOTICE));
    assert!(page.contains("orticospinal"));
    assert!(!page.contains("t1.nii"));
    assert!(page.contains("Case 7"));
}

#[test]
fn dropped_results_come_back_from_a_workspace() {
    let folder = saved_results();
    let mut window = open_window(&[]);
    for name in ["t1.nii.gz", "results"] {
        drop_file(&mut window, folder.path().join(name));
    }
    let loose = folder.path().join("loose.tck");
    write_streamlines(&loose, &[vec![[0.0, 0.0, 0.0].into(), [0.0, 40.0, 20.0].into()]], Origin::Measured, None)
        .unwrap();
    drop_file(&mut window, loose);
    click(&mut window, "Bundles");
    click(&mut window, "Left arcuate fasciculus");
    click(&mut window, "Anisotropy");
    paint(&mut window);
    key(&mut window, Modifiers::NONE, Key::Escape);
    wheel(&mut window, Modifiers::COMMAND);
    from_file_menu(&mut window, "Save workspace…");
    choose(&mut window, &folder.path().join("case"));
    let views = ["Axial view", "3D view"];
    let before = views.map(|view| window.get_by_label(view).rect().size());
    let state = |window: &Window| {
        let layers: Vec<_> = study(window).scene(0).layers.into_iter().map(|layer| (layer.name, layer.look)).collect();
        (layers, window.state().shared.view, study(window).cursor, study(window).lesion_ml())
    };
    let saved = state(&window);
    let pictures = views.map(|view| pixels_of(&mut window, view));

    // It names its files by where they lie beside it.
    from_file_menu(&mut window, "Close all");
    let elsewhere = tempfile::tempdir().unwrap();
    // The views show the folder's name.
    let moved = elsewhere.path().join(folder.path().file_name().unwrap());
    std::fs::rename(folder.path(), &moved).unwrap();
    drop_file(&mut window, moved.join("case.dtiview"));
    assert_eq!(state(&window), saved);
    window.state_mut().apply(Command::note("As tall as the note that it was saved"));
    window.run_steps(3);
    assert_eq!(views.map(|view| window.get_by_label(view).rect().size()), before);
    assert!(views.map(|view| pixels_of(&mut window, view)) == pictures);

    std::fs::remove_file(moved.join("t1.nii.gz")).unwrap();
    drop_file(&mut window, moved.join("case.dtiview"));
    assert!(shows(&window, "t1.nii.gz: no such file"));
    assert!(state(&window) == saved);
}

#[test]
fn a_small_dense_window_holds_every_control_and_its_panels_give_way() {
    let folder = saved_results();
    let size = [1024.0, 700.0];
    let files = ["t1.nii.gz", "results"].map(|name| folder.path().join(name));
    let mut window = sized_window(Start::Files(files.into()), size, 2.0);
    screenshot(&mut window, "small");
    let rect = |window: &Window, label: &str| window.get_by_label(label).rect();
    let screen = egui::Rect::from_min_size(Pos2::ZERO, size.into());
    let labels = [
        "Synthesize",
        "with ODFs",
        "Sidebar",
        "Inspector",
        "Bundles",
        "Reset view",
        "Cursor z",
        "Axial view",
        "3D view",
    ];
    let rects = labels.map(|label| rect(&window, label));
    for (index, own) in rects.iter().enumerate() {
        let is_clear = rects[..index].iter().all(|other| !other.intersects(*own));
        assert!(screen.contains_rect(*own), "{} is at {own}", labels[index]);
        assert!(is_clear, "{} is at {own}", labels[index]);
    }

    let narrow = rect(&window, "Axial view");
    assert!(narrow.width() > 250.0);
    let edge = narrow.left_center() - vec2(1.0, 0.0);
    drag(&mut window, PointerButton::Primary, edge, edge + vec2(80.0, 0.0));
    assert!((rect(&window, "Axial view").left() - narrow.left() - 80.0).abs() < 5.0);
    click(&mut window, "Sidebar");
    click(&mut window, "Inspector");
    assert!(rect(&window, "Axial view").width() > 500.0);
    assert!(!shows(&window, "Cursor in the scan"));
}

#[test]
fn unsaved_work_outlives_a_quit_key_a_lost_device_and_a_logout() {
    let folder = pair_folder();
    let mut window = open_window(&[folder.path().join("t1.nii.gz")]);
    window.state_mut().shared.rescue.folder = folder.path().join("rescued");
    paint(&mut window);
    let volume = study(&window).lesion_ml();
    let was_told = |window: &Window, command: egui::ViewportCommand| {
        window.output().viewport_output[&egui::ViewportId::ROOT].commands.contains(&command)
    };

    // The key asks the desktop to close the window, and the desktop then asks the window.
    let quit =
        Event::Key { key: Key::Q, physical_key: None, pressed: true, repeat: false, modifiers: Modifiers::COMMAND };
    window.event(quit);
    window.step();
    assert!(was_told(&window, egui::ViewportCommand::Close));
    window.input_mut().viewports.entry(egui::ViewportId::ROOT).or_default().events.push(egui::ViewportEvent::Close);
    window.step();
    assert!(was_told(&window, egui::ViewportCommand::CancelClose));
    window.input_mut().viewports.entry(egui::ViewportId::ROOT).or_default().events.clear();
    window.run_steps(2);
    assert!(shows(&window, "have not been saved"));
    click(&mut window, "Go back");

    let device = window.state().graphics.renderer.device().clone();
    device.destroy();
    let _ = device.poll(wgpu::PollType::wait_indefinitely());
    // The loss may come in the middle of a frame, with views still to be drawn.
    let scene = study(&window).scene(0);
    let kind = ViewKind::Solid;
    let camera = scene.fitted_camera(kind, [64, 64].into(), glam::Vec2::ZERO);
    let renderer = &mut window.state_mut().graphics.renderer;
    renderer.draw(&crate::render::DrawList::of_scene(&scene, kind, camera, 1.0), &renderer.canvas(camera.size));
    window.step();
    assert!(was_told(&window, egui::ViewportCommand::Close));
    assert!(window.output().shapes.is_empty());
    let mut window = sized_window(Start::Again(window.into_state().into()), [1280.0, 720.0], 1.0);
    assert!(shows(&window, "Nothing was lost"));
    assert!(study(&window).lesion_ml() == volume);
    assert!(count(&pixels_of(&mut window, "Axial view"), |[red, ..]| red > 100) > 5000);

    eframe::App::on_exit(window.state_mut());
    let mut window = open_window(&[]);
    window.state_mut().shared.rescue.folder = folder.path().join("rescued");
    window.run_steps(2);
    click(&mut window, &Path::new("1").join("unsaved.dtiview").to_string_lossy());
    assert_eq!(study(&window).lesion_ml(), volume);
}

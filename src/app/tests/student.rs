//! The tour, the glossary, the inspector's glyphs and the playground's first page.

use glam::DVec3;

use super::*;
use crate::render::Odfs;

/// Clicks on the nearest tensor of the axial slice that passes a test, as do those around it.
fn click_on_tensor(window: &mut Window, test: impl Fn(&Tensor) -> bool) {
    let tensors = study(window).sets[0].tensors().unwrap().clone();
    let cursor = study(window).cursor;
    let world_from_frame = study(window).frame_from_world().inverse();
    let aside = |x: i32, y: i32| world_from_frame.transform_vector3(DVec3::new(x.into(), y.into(), 0.0));
    let passes = |point| tensors.nearest(tensors.grid().voxel_at(point)).is_some_and(&test);
    let points = (-70..70).flat_map(|x| (-70..70).map(move |y| cursor + aside(x, y)));
    let plain = points.filter(|&point| [-1, 1].iter().all(|&x| [-1, 1].iter().all(|&y| passes(point + aside(x, y)))));
    let point = plain.min_by(|a, b| a.distance(cursor).total_cmp(&b.distance(cursor))).unwrap();
    click_at(window, point);
}

/// Does a step's task, which must not be done already, and goes on.
fn take_step(window: &mut Window, title: &str, task: impl FnOnce(&mut Window)) {
    assert!(shows(window, title));
    assert!(!shows(window, "Done. "), "{title}");
    screenshots(window, &format!("tour-{}", &title[..1]));
    task(window);
    assert!(shows(window, "Done. "), "{title}");
    if !title.starts_with('8') {
        click(window, "Next");
    }
}

fn tensor_at_cursor(window: &Window) -> Tensor {
    let tensors = study(window).sets[0].tensors().unwrap();
    *tensors.nearest(tensors.grid().voxel_at(study(window).cursor)).unwrap()
}

fn shown_bundles(window: &Window) -> Vec<&'static str> {
    study(window).sets[0].shown_bundles().into_iter().map(|bundle| bundle.name()).collect()
}

fn assert_plain_crossing(window: &Window) {
    let Some(Odfs::Fibres(fods)) = study(window).sets[0].odfs(Role::Fods) else { panic!() };
    let peaks = fods.nearest(fods.grid().voxel_at(study(window).cursor)).unwrap().peaks();
    assert!(peaks[0].degrees_from(&peaks[1]) > 60.0, "{peaks:?}");
    assert!(peaks[1].amplitude > 0.5 * peaks[0].amplitude, "{peaks:?}");
    assert!(peaks[0].direction.cross(peaks[1].direction).y.abs() > 0.8, "{peaks:?}");
}

#[test]
fn the_tour_leads_from_the_first_screen_through_eight_tasks() {
    let mut window = sized_window(Start::Files(Vec::new()), [1024.0, 700.0], 1.0);
    screenshots(&mut window, "first-screen");
    click(&mut window, "Take the tour");
    assert!(tensor_at_cursor(&window).principal_direction().x.abs() > 0.9);
    assert!(tensor_at_cursor(&window).anisotropy() > 0.5);
    take_step(&mut window, "1 of 8: Water", |window| click_on_tensor(window, |tensor| tensor.md() > 2.3e-3));
    assert!(tensor_at_cursor(&window).md() > 2.8e-3);
    take_step(&mut window, "2 of 8: A tensor", |window| click_on_tensor(window, |tensor| tensor.anisotropy() > 0.45));
    take_step(&mut window, "3 of 8", |window| {
        click_on_tensor(window, |tensor| tensor.anisotropy() < 0.18 && tensor.md() < 1.5e-3);
    });
    take_step(&mut window, "4 of 8: The colours", |window| {
        click_on_tensor(window, |tensor| tensor.anisotropy() > 0.3 && tensor.principal_direction().y.abs() > 0.85);
    });
    assert_eq!(shown_bundles(&window), ["corpus-callosum"]);
    take_step(&mut window, "5 of 8", |window| {
        let middle = window.get_by_label("3D view").rect().center();
        drag(window, PointerButton::Primary, middle, middle + vec2(40.0, 0.0));
    });
    assert_eq!(shown_bundles(&window), ["cst-left"]);
    take_step(&mut window, "6 of 8: The motor", |window| click(window, "Right corticospinal tract"));
    assert_plain_crossing(&window);
    take_step(&mut window, "7 of 8: A crossing", |window| {
        click(window, "FODs");
        screenshots(window, "tour-fods");
    });
    take_step(&mut window, "8 of 8", |window| click_on_tensor(window, |tensor| tensor.md() > 2.3e-3));

    click(&mut window, "End the tour");
    assert!(!shows(&window, " of 8"));
    assert!(!study(&window).has_unsaved());
    click(&mut window, "Take me to a crossing");
    assert_plain_crossing(&window);
    assert!(study(&window).sets[0].layer(Role::Fods).unwrap().look.visible);
}

#[test]
fn terms_explain_themselves_wherever_they_stand() {
    let mut window = patient_window();
    let rest_on = |window: &mut Window, at: Pos2| {
        window.event(Event::PointerMoved(at));
        window.run_steps(50);
    };
    let button = control(&window, "ODFs").rect().center();
    rest_on(&mut window, button);
    screenshot(&mut window, "glossary");
    assert!(shows(&window, "ODF. Orientation distribution function"));
    let title = window.get_by_label("Coronal view").rect().min + vec2(20.0, 14.0);
    rest_on(&mut window, title);
    assert!(shows(&window, "Axial, coronal, sagittal. "));
    assert!(!shows(&window, "Orientation distribution function"));

    click(&mut window, "Shortcuts");
    rest_on(&mut window, button);
    assert!(!shows(&window, "Orientation distribution function"), "a dialog covers it");
}

#[test]
fn the_inspector_names_its_glyphs_and_stretches_an_odf_only_when_asked_and_never_in_fluid() {
    let mut window = patient_window();
    // The share of its circle that the middle glyph of three fills.
    let roundness = |window: &mut Window| {
        let rect = window.get_by_label("Glyphs of this voxel; drag to turn").rect();
        let radius = rect.width() / 6.6;
        let picture = window.render().unwrap();
        let is_inside = |x: u32, y: u32| egui::pos2(x as f32, y as f32).distance(rect.center()) < radius;
        let inside: Vec<_> = picture.enumerate_pixels().filter(|(x, y, _)| is_inside(*x, *y)).collect();
        let lit = inside.iter().filter(|(.., pixel)| pixel.0[..3].iter().any(|&channel| channel > 25));
        lit.count() as f32 / inside.len() as f32
    };
    let ventricle = study(&window).ventricle().unwrap();
    click_on_tensor(&mut window, |tensor| (0.2..0.4).contains(&tensor.anisotropy()) && tensor.md() < 1e-3);
    let texts = painted_texts(&window);
    assert!(["Tensor", "ODF", "FOD"].iter().all(|name| texts.iter().any(|text| text == name)));
    let as_it_is = roundness(&mut window);
    click(&mut window, "Stretch the ODF");
    let stretched = roundness(&mut window);
    assert!(stretched < 0.8 * as_it_is, "{stretched} and {as_it_is}");
    move_cursor(&mut window, ventricle);
    let in_fluid = roundness(&mut window);
    assert!(in_fluid > 0.85, "{in_fluid}");
}

#[test]
fn the_playground_opens_on_one_fibre_which_can_be_taken_away() {
    let mut window = sized_window(Start::Files(Vec::new()), [1024.0, 700.0], 1.0);
    click(&mut window, "Playground");
    screenshots(&mut window, "fibre");
    assert!(shows(&window, "FA  0.799"));
    assert!(!shows(&window, "igenvalue"));
    window.get_by_role_and_label(egui::Role::SpinButton, "Fibres").focus();
    window.run_steps(2);
    window.key_press_modifiers(Modifiers::COMMAND, Key::A);
    window.event(Event::Text("0".to_owned()));
    key(&mut window, Modifiers::NONE, Key::Enter);
    assert!(shows(&window, "FA  0.000"));
    assert!(shows(&window, "MD  3.00"));
}

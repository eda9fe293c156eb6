//! How near each bundle is to a lesion, in the window and the report.

use super::*;
use crate::study::tests::IN_LESION;

const RADIUS_MM: f64 = 12.0;

/// The table's distances from top to bottom, each with its bundle.
fn distances(window: &Window) -> Vec<(String, f64)> {
    let links = window.query_all_by_role(egui::Role::Link).filter_map(|node| node.accesskit_node().label());
    let parsed = |label: String| {
        let (bundle, distance) = label.strip_suffix(" mm from the lesion")?.split_once(": ")?;
        Some((bundle.to_owned(), distance.parse().ok()?))
    };
    links.filter_map(parsed).collect()
}

#[test]
fn the_table_sorts_by_distance_with_sides_together_and_leads_to_the_nearest_point() {
    let mut window = patient_window();
    click(&mut window, "Which bundles?");
    click(&mut window, "Table");
    let nearer_sides = |window: &Window| {
        let rows = distances(window);
        assert_eq!(rows.len(), 61);
        let pairs = rows.windows(2).filter(|pair| pair[0].0.starts_with("Left"));
        let nearer = |pair: &[(String, f64)]| {
            assert_eq!(pair[0].0.replace("Left", "Right"), pair[1].0);
            [pair[0].1.min(pair[1].1), pair[0].1.max(pair[1].1)]
        };
        pairs.map(nearer).collect::<Vec<_>>()
    };
    click(&mut window, "Distance (mm)");
    assert!(nearer_sides(&window).is_sorted_by(|a, b| a[0] <= b[0]));
    click(&mut window, "Distance (mm)");
    assert!(nearer_sides(&window).is_sorted_by(|a, b| a[1] >= b[1]));

    let [left, right] = ["Left", "Right"].map(|side| {
        let name = format!("{side} corticospinal tract: ");
        window.get_by_label_contains(&name).rect().center()
    });
    assert_eq!(left.y, right.y);
    assert!((30.0..80.0).contains(&(right.x - left.x)), "{left} and {right}");

    let (bundle, distance_mm) = distances(&window).remove(1);
    assert!(distance_mm > 30.0, "{bundle}");
    click(&mut window, &format!("{bundle}: {distance_mm} mm from the lesion"));
    let from_ball_mm = study(&window).cursor.distance(IN_LESION) - RADIUS_MM;
    assert!((from_ball_mm - distance_mm).abs() < 3.0, "{from_ball_mm} and {distance_mm} mm");
    let there = study(&window).sets[0].bundles_at(study(&window).cursor);
    assert!(there.iter().any(|there| there.title() == bundle), "{bundle} is not among {there:?}");
}

#[test]
fn a_cut_bundle_shows_its_expected_course_and_the_report_takes_what_is_on_show() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = patient_window();
    click(&mut window, "Which bundles?");
    let entries = study(&window).sets[0].bundles();
    let most_touched = entries[0].bundle;
    let before = pixels_of(&mut window, "3D view");
    click(&mut window, &most_touched.title());
    let entry = study(&window).sets[0].bundles()[0];
    let row = entry.traced.unwrap().0.clone();
    assert_eq!((row.status, row.streamlines), (crate::track::Status::Cut, 0), "{row:?}");
    assert!(row.cut_share > Some(2.0 * row.lesion_share.unwrap()), "{row:?}");
    assert!(shows(&window, &format!("in the lesion; {:.0}% of fibres cut", 100.0 * row.cut_share.unwrap())));
    let after = pixels_of(&mut window, "3D view");
    assert!(before.pixels().zip(after.pixels()).filter(|(before, after)| before != after).count() > 200);
    assert!(painted_texts(&window).contains(&"Dashed: expected".to_owned()));

    type_into(&mut window, "Search the bundles", "motor");
    click(&mut window, "Right frontal aslant tract");
    click(&mut window, "Table");
    move_cursor(&mut window, IN_LESION);
    screenshots(&mut window, "nearness");
    from_file_menu(&mut window, "Save report…");
    click(&mut window, "Choose a file…");
    choose(&mut window, &folder.path().join("report.html"));
    let page = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(page.contains("streamlines of the chosen bundles"));
    assert!(page.contains("Faint dashes are only the expected course"));
    assert!(page.contains("Written on 2"));
    assert_eq!(page.matches("background:rgb(").count(), 2);
    assert!(page.contains(")\"></span>Right frontal aslant tract"));
    assert!(page.contains("none\"></span>Left frontal aslant tract"));
}

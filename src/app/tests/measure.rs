//! The ruler, and regions beside their mirror images.

use glam::DVec3;

use super::*;
use crate::register::centroid;
use crate::study::tests::IN_LESION;

/// Off the voxels' centres, where many would lie just on a ball's surface.
const CENTRE: DVec3 = DVec3::new(IN_LESION.x + 0.3, IN_LESION.y + 0.2, IN_LESION.z + 0.4);

#[test]
fn a_ruler_and_a_ball_are_true_to_size_and_the_lesion_differs_from_its_mirror_image() {
    let mut window = patient_window();
    move_cursor(&mut window, CENTRE);
    click(&mut window, "Measure");
    click(&mut window, "Ruler");
    let [from, to] =
        [[20.0, 20.0, 0.0], [50.0, 60.0, 0.0]].map(|step| in_axial_view(&window, CENTRE + DVec3::from(step)));
    drag(&mut window, PointerButton::Primary, from, to);
    assert!(shows(&window, "The ruler spans 50.0 mm"));
    assert!(painted_texts(&window).contains(&"50.0 mm".to_owned()));
    assert_eq!(study(&window).cursor, CENTRE);

    click(&mut window, "Ball");
    click_at(&mut window, CENTRE);
    screenshots(&mut window, "measure");
    let measurements = &study(&window).measurements;
    // 4/3 π (5 mm)³.
    assert!((measurements.volume_ml() - 0.524).abs() < 0.02, "{}", measurements.volume_ml());
    let [region, mirror] = measurements.masks().collect::<Vec<_>>()[..] else { panic!() };
    assert!(centroid(&region.as_weights()).distance(CENTRE) < 0.5);
    assert!(centroid(&mirror.as_weights()).distance(CENTRE * DVec3::new(-1.0, 1.0, 1.0)) < 3.0);
    let [damaged, healthy] = [region, mirror].map(|mask| study(&window).sets[0].statistics_in(mask).unwrap());
    assert!(damaged.fa < Some(0.1), "{damaged:?}");
    assert!(healthy.fa > Some(0.3), "{healthy:?}");
    assert!((6e-4..9e-4).contains(&healthy.md.unwrap()), "{healthy:?}");
    assert!(shows(&window, &format!("{:.3}", healthy.fa.unwrap())));
    let is_pink = |[red, green, blue]: [i32; 3]| red > 230 && (135..165).contains(&green) && blue > 205;
    assert!(count(&pixels_of(&mut window, "Axial view"), is_pink) > 15);

    click(&mut window, "Paint");
    let [from, to] = [0.0, 20.0].map(|step| in_axial_view(&window, CENTRE + DVec3::Y * step));
    drag(&mut window, PointerButton::Primary, from, to);
    // The ball, and a cylinder 20 mm long.
    let painted_ml = study(&window).measurements.volume_ml();
    assert!((painted_ml - 0.524 - 1.571).abs() < 0.1, "{painted_ml}");
    assert!(!study(&window).mask_history.can_undo(), "the lesion mask was painted on");
    click(&mut window, "Clear");
    assert!(!shows(&window, "The region holds"));
    assert!(!shows(&window, "The ruler spans"));
}

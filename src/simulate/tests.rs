use super::*;
use crate::testing::{BUILTIN, sample_at_2_mm, sample_labelled};
use crate::tissue::outline_grid;
use crate::volume::statistics::mean;

/// In the template's millilitres.
fn volume_ml(truth: &Volume<Truth>, share: impl Fn(&Truth) -> f32) -> f32 {
    truth.data.iter().map(share).sum::<f32>() * truth.grid.voxel_volume_mm3() as f32 / 1000.0
}

fn patients(count: u64) -> impl Iterator<Item = (Volume<f32>, Volume<Truth>)> {
    let draw = |seed| {
        Patient::reshaped(sample_labelled(), &mut Random::seed_from_u64(seed)).draw(outline_grid().with_spacing(4.0))
    };
    (0..count).map(draw)
}

#[test]
fn the_rules_label_the_sample_as_an_atlas_does() {
    let body = Body::new(sample_labelled(), Ageing::default(), &mut Random::seed_from_u64(0));
    let at = |place: [f32; 3]| body.healthy(place.into()).truth;
    let ventricle = at([-8.0, 2.0, 20.0]);
    let white = at([28.0, -15.0, 32.0]);
    let scalp = at([82.0, -20.0, 20.0]);
    assert!(ventricle.ventricle > 0.9);
    assert!(ventricle.shares.fluid > 0.8);
    assert!(white.brain == 1.0);
    assert!(white.shares.white > 0.9);
    assert!(white.ventricle == 0.0);
    assert_eq!(scalp.brain, 0.0);
}

#[test]
fn a_seed_gives_one_patient_and_every_patient_is_whole() {
    let [once, again] = [(); 2].map(|()| patients(3).map(|patient| patient.0).collect::<Vec<_>>());
    assert!(once == again);
    assert!(once[0] != once[1]);
    for (t1, truth) in patients(40) {
        assert!(t1.data.iter().all(|level| (0.0..=crate::register::BRIGHTEST_KEPT).contains(level)));
        for Truth { brain, lesion, shares: TissueFractions { fluid, grey, white }, .. } in truth.data {
            assert!(lesion == 0.0 || brain > 0.0, "a lesion lies outside the brain");
            assert!((fluid + grey + white - 1.0).abs() < 1e-3);
            assert!(fluid.min(grey).min(white) > -1e-3);
        }
    }
}

#[test]
fn a_cohort_spans_the_sizes_and_both_sides() {
    let mut lesions_ml = Vec::new();
    let mut ventricles_ml = Vec::new();
    let mut on_the_left = 0;
    for (_, truth) in patients(150) {
        lesions_ml.push(volume_ml(&truth, |truth| truth.lesion));
        ventricles_ml.push(volume_ml(&truth, |truth| truth.ventricle));
        let sides = Volume::from_fn(truth.grid, |i, voxel| truth.data[i].lesion * truth.grid.world(voxel).x as f32);
        on_the_left += usize::from(sides.data.iter().sum::<f32>() < 0.0);
    }
    let count = |volumes: &[f32], range: std::ops::Range<f32>| volumes.iter().filter(|ml| range.contains(ml)).count();
    let healthy = count(&lesions_ml, 0.0..1e-6);
    assert!((15..45).contains(&healthy), "{healthy}");
    assert!(count(&lesions_ml, 1e-6..3.0) > 2, "{lesions_ml:?}");
    assert!(count(&lesions_ml, 150.0..1000.0) > 2, "{lesions_ml:?}");
    assert!(count(&ventricles_ml, 0.0..40.0) > 30, "{ventricles_ml:?}");
    assert!(count(&ventricles_ml, 110.0..400.0) > 2, "{ventricles_ml:?}");
    assert!((0.35..0.65).contains(&(on_the_left as f32 / (150 - healthy) as f32)), "{on_the_left}");
}

#[test]
fn the_demos_stroke_darkens_the_left_and_touches_nothing_else() {
    let head = sample_at_2_mm();
    let (painted, stroke) = with_stroke(&head, &BUILTIN.template, &Progress::silent()).unwrap();
    assert!((50.0..130.0).contains(&(stroke.count() as f32 * 0.008)), "{}", stroke.count());
    assert!(mean(painted.within(&stroke)).unwrap() < 0.7 * mean(head.within(&stroke)).unwrap());
    let right = Volume::from_fn(head.grid, |_, voxel| head.grid.world(voxel).x > 0.0);
    assert!(painted.within(&right) == head.within(&right));
    assert!(!stroke.within(&right).contains(&true));
}

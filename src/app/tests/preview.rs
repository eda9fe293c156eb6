//! The first picture of a synthesis.

use super::*;

#[test]
fn a_preview_is_marked_belongs_to_no_set_and_ends_with_its_job() {
    let folder = pair_folder();
    let mut window = open_window(&[folder.path().join("t1.nii.gz")]);
    let is_marked = |window: &Window| painted_texts(window).iter().any(|text| text.starts_with("Preview"));
    let coloured = |window: &mut Window| count(&pixels_of(window, "Axial view"), |[red, green, _]| green > red + 60);
    assert_eq!(coloured(&mut window), 0);

    window.state_mut().apply(menu::synthesize());
    // The preview comes before the first step, at which the job then waits.
    window.state().shared.job.as_ref().unwrap().progress.set_paused(true);
    wait_until(&mut window, is_marked);
    screenshots(&mut window, "preview");
    assert!(coloured(&mut window) > 200);
    assert!(painted_texts(&window).contains(&SYNTHETIC_NOTICE.to_owned()));
    assert!(study(&window).sets.is_empty());
    assert!(!study(&window).has_synthetic());

    click(&mut window, "Cancel");
    assert!(!is_marked(&window));
    assert_eq!(coloured(&mut window), 0);
}

#[test]
fn a_preview_has_the_directions_of_the_result_and_is_given_only_for_a_bare_t1w() {
    let patient = crate::study::tests::study();
    assert!(patient.preview(&BUILTIN).is_none());
    let mut bare = patient.clone();
    bare.sets.clear();
    let Data::Tensors(preview) = bare.preview(&BUILTIN).unwrap().data else { panic!("it holds no tensors") };
    let result = patient.sets[0].tensors().unwrap();
    let preview = preview.resampled_onto(result.mask_index.clone());
    let pairs = result.values.iter().zip(&preview.values).filter(|(result, _)| result.anisotropy() > 0.4);
    let cosines = pairs.map(|(result, preview)| result.principal_direction().dot(preview.principal_direction()).abs());
    let cosine = crate::volume::statistics::mean(cosines).unwrap();
    assert!(cosine > 0.9, "{cosine}");

    bare.pose.as_mut().unwrap().has_t1_contrast = false;
    assert!(bare.preview(&BUILTIN).is_none());
}

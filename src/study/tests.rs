use std::sync::{Arc, LazyLock};

use glam::{DAffine3, DVec3};

use super::*;
use crate::diffusion::Manifold;
use crate::formats::{Convention, Destination, MapKind, ResultFiles};
use crate::progress::Progress;
use crate::render::Data;
use crate::synth::{Lesion, Options};
use crate::testing::{BUILTIN, sample_at_2_mm};
use crate::track::Bundle;
use crate::volume::Volume;
use crate::warning::{Laterality, LesionSource};

/// The centre of the mask of [`study`], a ball of 12 mm.
pub const IN_LESION: DVec3 = DVec3::new(-26.0, -18.0, 24.0);

/// The sample with a mask over its left motor tract, and a doubt about the scan.
static PATIENT: LazyLock<(Scan, Results)> = LazyLock::new(|| {
    let head = sample_at_2_mm();
    let mask = Volume::from_fn(head.grid, |_, voxel| head.grid.world(voxel).distance(IN_LESION) < 12.0);
    let mut scan = Scan::new("t1", "t1".as_ref(), head.into(), vec!["slices may be missing".into()]);
    scan.set_lesion(Some(Lesion { mask: mask.into(), kinds: None, path: "mask".into() }));
    let options = Options { odfs: true, voxel_size_mm: Some(3.0), ..Options::default() };
    let results = scan.synthesize(&BUILTIN, &options, &Progress::silent()).unwrap();
    (scan, results)
});

/// Of the patient.
pub fn study() -> Study {
    static STUDY: LazyLock<Study> =
        LazyLock::new(|| Study::of_results(PATIENT.0.clone(), PATIENT.1.clone(), &Progress::silent()).unwrap());
    STUDY.clone()
}

fn saved(results: &Results) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let destination = Destination::new(folder.path(), &results.file_names(), &[], false).unwrap();
    results.save(&destination, Convention::Fsl, &Progress::silent()).unwrap();
    folder
}

#[test]
fn saved_results_open_with_their_maps_model_and_findings() {
    let made = &PATIENT.1;
    let opened = Results::open_folder(saved(made).path(), &Progress::silent()).unwrap();
    assert_eq!(opened.provenance.warnings, made.provenance.warnings);
    assert_eq!(opened.provenance.model.as_ref(), Some(&BUILTIN.name));
    let finding = opened.provenance.finding().unwrap();
    assert_eq!((finding.side, finding.source), (Laterality::Left, LesionSource::Given));
    assert!((finding.volume_ml - 7.2).abs() < 0.5, "{finding:?}");

    let [made, opened] = [&made.maps, &opened.maps];
    assert_eq!(opened.targets(), made.targets());
    assert!(opened.fods.is_some());
    assert!(opened.uncertainty.is_some());
    assert_eq!(opened.lesion.as_ref().unwrap().values, made.lesion.as_ref().unwrap().values);
    let tensors = made.tensors.as_ref().unwrap().values.iter().zip(&opened.tensors.as_ref().unwrap().values);
    assert!(tensors.into_iter().all(|(made, opened)| (made.anisotropy() - opened.anisotropy()).abs() < 2e-3));
}

#[test]
fn a_map_of_another_brain_in_the_folder_is_left_out() {
    let made = &PATIENT.1;
    let elsewhere = Results { maps: made.maps.moved(DAffine3::from_translation(DVec3::X * 30.0)), ..made.clone() };
    let [folder, other] = [made, &elsewhere].map(saved);
    for name in ["odf.nii.gz", "abnormality.nii.gz"] {
        std::fs::copy(other.path().join(name), folder.path().join(name)).unwrap();
    }
    let (progress, warnings) = Progress::silent().recording();
    let files = ResultFiles::find(folder.path(), &MapKind::LEADING).unwrap();
    let maps = Results::open(&files, ReadOptions::default(), &progress).unwrap().maps;
    assert!(!maps.has_odfs());
    assert!(maps.abnormality.is_none());
    assert!(maps.fods.is_some());
    assert_eq!(warnings.all().len(), 2);
}

#[test]
fn closing_every_layer_changes_nothing_that_is_traced() {
    let bundle = Bundle::named("cst-left").unwrap();
    let row = |mut study: Study| {
        let tracking = Tracking::Bundles { bundles: vec![bundle], visible: true };
        for change in study.track(&tracking, Tracing::default(), &Progress::silent()).unwrap() {
            study.apply(change);
        }
        let entry = study.sets[0].bundles().into_iter().find(|entry| entry.bundle == bundle).unwrap();
        Column::ALL.map(|column| column.cell(&entry))
    };
    let whole = study();
    let mut bare = whole.clone();
    bare.sets[0].trackers = Arc::default();
    for layer in &whole.sets[0].layers {
        bare.apply(Change::CloseLayer(layer.id));
    }
    assert!(bare.sets[0].layers.is_empty());
    assert!(bare.alone(0).sets[0].layer(Role::Outline).is_some(), "the report still has its outline");
    let expected = row(whole);
    assert!(expected[3].contains("cut"), "{expected:?}");
    assert_eq!(row(bare), expected);
}

#[test]
fn a_set_that_is_moved_still_shares_its_maps_with_its_layers() {
    let shift = DVec3::new(4.0, -2.0, 7.0);
    let set = study().sets.remove(0);
    let moved = set.moved(DAffine3::from_translation(shift), &Progress::silent()).unwrap();
    let tensors = moved.tensors().unwrap();
    assert!(moved.layer(Role::ColorFa).unwrap().data.is_shared_with(&Data::Tensors(tensors.clone())));
    let origin = |set: &DataSet| set.tensors().unwrap().grid().world_from_voxel.translation;
    assert!((origin(&moved) - origin(&set)).distance(shift) < 1e-6);
    assert!(moved.foci[0].distance(IN_LESION + shift) < 4.0, "{:?}", moved.foci);
}

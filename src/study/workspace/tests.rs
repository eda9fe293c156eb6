use std::fs;

use super::*;
use crate::formats::MapWriter;
use crate::study::Dab;
use crate::volume::{Grid, Volume};

const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");

/// A T1w that is too small to be searched for a brain, as if read from `file`, with an unsaved stroke on it.
fn painted(file: &Path) -> Study {
    let image = Volume::from_fn(Grid::centred([12; 3], 1.0), |index, _| index as f32);
    let scan = Scan::new("DICOM series 5", file, image.into(), vec!["slices may be missing".into()]);
    let mut study = Study::default();
    study.take_in(Opened::of_scan(scan, Some(file.to_owned()), None, &Progress::silent()).unwrap());
    study.apply(Change::Paint(Dab { from: DVec3::ZERO, to: DVec3::X, radius_mm: 3.0, flat: None, erases: false }));
    study.apply(Change::EndStroke);
    study
}

fn open(path: &Path) -> Study {
    Workspace::open(path, &Progress::silent()).unwrap().0
}

fn assert_same_scan_and_mask(opened: &Study, saved: &Study) {
    let [opened_scan, saved_scan] = [opened, saved].map(|study| study.t1.as_ref().unwrap());
    assert_eq!(opened_scan.image.data, saved_scan.image.data);
    assert_eq!(opened_scan.name, saved_scan.name);
    assert_eq!(opened_scan.warnings, saved_scan.warnings);
    assert_eq!(opened.lesion().unwrap().mask.data, saved.lesion().unwrap().mask.data);
}

#[test]
fn a_rescue_holds_the_voxels_of_dicom_and_not_its_path() {
    let folder = tempfile::tempdir().unwrap();
    let dicom = folder.path().join("Surname");
    fs::create_dir(&dicom).unwrap();
    let mut study = painted(&dicom);
    let loose = Layer::new("DICOM series 6", Role::Map, study.common[0].data.clone(), study.common[0].origin);
    study.loose_files.push((loose.id, dicom.join("6.dcm")));
    study.common.push(loose);

    let rescued = folder.path().join("rescued/unsaved.dtiview");
    Workspace::rescue(&study, &(), &rescued, &Progress::silent()).unwrap();
    assert!(!fs::read_to_string(&rescued).unwrap().contains("Surname"));
    let opened = open(&rescued);
    assert_same_scan_and_mask(&opened, &study);
    assert_eq!(opened.common[1].name, "DICOM series 6");
}

#[test]
fn a_workspace_saved_from_rescued_work_outlives_the_rescue() {
    let folder = tempfile::tempdir().unwrap();
    let progress = Progress::silent();
    let original = painted(&folder.path().join("gone.nii"));
    let rescued = folder.path().join("rescued/unsaved.dtiview");
    Workspace::rescue(&original, &(), &rescued, &progress).unwrap();
    let results = folder.path().join("rescued/unsaved.dtiview.files/results-1");
    fs::create_dir(&results).unwrap();
    fs::copy(Path::new(RELEASED).join("tensor-mrtrix.nii.gz"), results.join("tensor.nii.gz")).unwrap();
    let mut study = open(&rescued);
    study.take_in(Opened::read(&[results], &study, &progress).unwrap());

    let saved = folder.path().join("case.dtiview");
    for change in Workspace::save(&study, &(), &saved, &progress).unwrap() {
        study.apply(change);
    }
    fs::remove_dir_all(folder.path().join("rescued")).unwrap();
    // The open study no longer relies on the rescue either, so saving again copies nothing.
    assert!(Workspace::save(&study, &(), &saved, &progress).unwrap().is_empty());
    let opened = open(&saved);
    assert_same_scan_and_mask(&opened, &original);
    assert_eq!(opened.sets[0].tensors().unwrap().values, study.sets[0].tensors().unwrap().values);
}

#[cfg(target_os = "linux")]
#[test]
fn a_scan_whose_path_is_not_unicode_is_copied() {
    use std::os::unix::ffi::OsStrExt;
    let folder = tempfile::tempdir().unwrap();
    let study = painted(&folder.path().join(std::ffi::OsStr::from_bytes(b"M\xfcller.nii")));
    let saved = folder.path().join("case.dtiview");
    Workspace::save(&study, &(), &saved, &Progress::silent()).unwrap();
    assert_same_scan_and_mask(&open(&saved), &study);
}

#[test]
fn paths_are_stored_with_slashes_and_read_with_backslashes_too() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("scans").join("t1.nii");
    let study = painted(&file);
    let image = &study.t1.as_ref().unwrap().image;
    let (mut writer, name) = MapWriter::single_file(&file, Convention::default(), study.common[0].origin).unwrap();
    writer.frames(&name, "", image.grid, std::slice::from_ref(&image.data)).unwrap();
    writer.commit().unwrap();
    let saved = folder.path().join("case.dtiview");
    Workspace::save(&study, &(), &saved, &Progress::silent()).unwrap();

    let text = fs::read_to_string(&saved).unwrap();
    assert!(text.contains(r#""scans/t1.nii""#), "{text}");
    fs::write(&saved, text.replace('/', r"\\")).unwrap();
    assert_eq!(open(&saved).lesion_ml(), study.lesion_ml());
}

#[test]
fn a_released_workspace_opens_whole() {
    let (study, view) = Workspace::open(&Path::new(RELEASED).join("workspace.dtiview"), &Progress::silent()).unwrap();
    let layers = study.layers().map(|layer| (&layer.name[..], layer.look.visible));
    let expected = [
        ("T1w", true),
        ("FA", false),
        ("MD", false),
        ("Colour FA", true),
        ("Tensor glyphs", false),
        ("Left arcuate fasciculus", true),
    ];
    assert_eq!(layers.collect::<Vec<_>>(), expected);
    // One dab of a ball of 5 mm.
    assert!((study.lesion_ml().unwrap() - 0.524).abs() < 0.02);
    assert!(study.mask_history.unused);
    assert_eq!(study.cursor, DVec3::new(6.0, -16.0, 19.0));
    assert_eq!(view["divider"], serde_json::json!([-1.5, -16.5, 6.5]));
}

#[test]
fn the_kinds_of_a_painted_mask_and_a_flair_are_kept() {
    use crate::diffusion::LesionKind;
    let folder = tempfile::tempdir().unwrap();
    let dicom = folder.path().join("disc");
    fs::create_dir(&dicom).unwrap();
    let mut study = painted(&dicom);
    let scan = study.t1.as_mut().unwrap();
    let flair = std::sync::Arc::new(scan.image.map(|value| 2.0 * value));
    scan.flair = Some(crate::tissue::Flair { image: flair.clone(), path: dicom, is_asked_for: true });
    let lesion = scan.lesion.as_mut().unwrap();
    let kinds = lesion.mask.map(|inside| inside.then_some(LesionKind::Oedema));
    lesion.kinds = Some(kinds.clone().into());

    let path = folder.path().join("saved.dtiview");
    Workspace::rescue(&study, &(), &path, &Progress::silent()).unwrap();
    let opened = open(&path).t1.unwrap();
    assert_eq!(opened.flair.unwrap().image.data, flair.data);
    assert_eq!(opened.lesion.unwrap().kinds.unwrap().data, kinds.data);
}

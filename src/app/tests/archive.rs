//! Exporting to DICOM from the window. `tests/reference/test_export.py` holds the files to the standard.

use dicom_core::{DataElement, PrimitiveValue, VR};
use dicom_dictionary_std::{tags, uids};
use dicom_object::{FileMetaTableBuilder, InMemDicomObject};

use super::*;
use crate::track::Bundle;

/// Two small slices, which name a patient and a study.
fn write_source(folder: &Path, patient: &str) {
    std::fs::create_dir_all(folder).unwrap();
    for slice in 1..=2 {
        let texts = [
            (tags::SOP_CLASS_UID, VR::UI, uids::MR_IMAGE_STORAGE),
            (tags::SOP_INSTANCE_UID, VR::UI, &format!("2.25.3{slice}")),
            (tags::STUDY_INSTANCE_UID, VR::UI, "2.25.1"),
            (tags::SERIES_INSTANCE_UID, VR::UI, "2.25.2"),
            (tags::MODALITY, VR::CS, "MR"),
            (tags::PATIENT_ID, VR::LO, patient),
            (tags::IMAGE_POSITION_PATIENT, VR::DS, &format!(r"0\0\{slice}")),
            (tags::IMAGE_ORIENTATION_PATIENT, VR::DS, r"1\0\0\0\1\0"),
            (tags::PIXEL_SPACING, VR::DS, r"1\1"),
        ];
        let mut object = InMemDicomObject::new_empty();
        for (tag, vr, text) in texts {
            object.put_str(tag, vr, text);
        }
        for (tag, value) in [(tags::ROWS, 2_u16), (tags::COLUMNS, 2), (tags::BITS_ALLOCATED, 16)] {
            object.put(DataElement::new(tag, VR::US, PrimitiveValue::from(value)));
        }
        object.put(DataElement::new(tags::PIXEL_DATA, VR::OB, PrimitiveValue::from(vec![1_u8; 8])));
        let meta = FileMetaTableBuilder::new().transfer_syntax(uids::EXPLICIT_VR_LITTLE_ENDIAN);
        object.with_meta(meta).unwrap().write_to_file(folder.join(slice.to_string())).unwrap();
    }
}

#[test]
fn the_ticked_bundles_are_exported_under_the_sources_patient_and_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let [disc, output] = ["disc", "export"].map(|name| folder.path().join(name));
    let mut window = patient_window();
    from_file_menu(&mut window, "Export to DICOM…");
    assert!(shows(&window, "This T1w is not DICOM"));

    write_source(&disc, "P-7");
    let scan = window.state_mut().shared.study.t1.as_mut().unwrap();
    scan.identity = Some(crate::formats::dicom::find_series(&disc, false).unwrap().remove(0).identity);
    scan.path.clone_from(&disc);
    click(&mut window, "Bundles");
    click(&mut window, "Right corticospinal tract");
    let export = |window: &mut Window| {
        from_file_menu(window, "Export to DICOM…");
        assert!(shows(window, "carry the patient's name"));
        click(window, "Choose a folder…");
        choose(window, &output);
    };
    export(&mut window);
    let file = dicom_object::open_file(output.join("dtisynth-0030.dcm")).unwrap();
    let text = |tag| file.element(tag).unwrap().to_str().unwrap().into_owned();
    assert_eq!([tags::PATIENT_ID, tags::STUDY_INSTANCE_UID].map(text), ["P-7", "2.25.1"]);
    assert!(text(tags::SERIES_DESCRIPTION).starts_with(SYNTHETIC_NOTICE));
    let pixels = file.element(tags::PIXEL_DATA).unwrap().to_bytes().unwrap();
    let colour = Bundle::named("cst-right").unwrap().colour();
    let drawn = pixels.chunks(3).enumerate().filter(|(_, pixel)| *pixel == colour);
    let columns: Vec<usize> = drawn.map(|(index, _)| index % 512).collect();
    assert!(columns.len() > 100);
    assert!(columns.iter().all(|&column| column < 256), "the patient's right is on the left");

    write_source(&disc, "P-8");
    export(&mut window);
    click(&mut window, "Replace");
    assert!(shows(&window, "another patient or visit"));
}

//! A simulated stroke, through every command that has to do with one.

use std::path::Path;

use super::{SAMPLE, json, refuse, run, succeed};

fn warnings(folder: &Path, results: &str) -> String {
    let sidecar = std::fs::read_to_string(folder.join(results).join("fa.json")).unwrap();
    serde_json::from_str::<serde_json::Value>(&sidecar).unwrap()["Warnings"].to_string()
}

const OUTLINE: [u8; 3] = [255, 240, 90];
const CAVITY: [u8; 3] = [80, 140, 240];

fn pixels_of(picture: &Path, colour: [u8; 3]) -> usize {
    image::open(picture).unwrap().into_rgb8().pixels().filter(|pixel| pixel.0 == colour).count()
}

#[test]
fn a_simulated_stroke_is_named_outlined_and_passed_on() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    succeed(folder, "demo --lesion -o demo");
    let found = warnings(folder, "demo");
    for words in ["simulated", "abnormal", "on the left", "unreliable", "not a diagnosis"] {
        assert!(found.contains(words), "{found}");
    }
    let results = json(folder, "info demo --json");
    assert_eq!(results["abnormal_side"], "left");
    assert!(results["abnormal_ml"].as_f64().unwrap() > 30.0, "{results}");
    assert_eq!(json(folder, "info demo/simulated_T1w.nii.gz --json")["synthetic"], true);
    assert_eq!(json(folder, "info demo/tissue.nii.gz --json")["kind"], "tissue shares");
    refuse(folder, "render demo/abnormality.nii.gz -o a.png --show gfa", "none of the files gives");

    let draw = |options: &str| {
        succeed(folder, &format!("render demo/simulated_T1w.nii.gz demo -o a.png --force --no-annotations {options}"));
        pixels_of(&folder.join("a.png"), OUTLINE)
    };
    assert!(draw("--view sagittal --at -45,0,0") > 500);
    assert_eq!(draw("--view sagittal --at 45,0,0"), 0);
    assert_eq!(draw("--view sagittal --at -45,0,0 --show t1,tissue,abnormality"), 0);

    let kinds = "render demo/simulated_T1w.nii.gz demo -o a.png --force --no-annotations --view sagittal --at -45,0,0";
    succeed(folder, &format!("{kinds} --show t1,lesion"));
    assert!(pixels_of(&folder.join("a.png"), CAVITY) > 2000);

    std::fs::create_dir_all(folder.join("patients/a")).unwrap();
    refuse(folder, "train --lesioned patients -o tuned", "it has no image named `t1`");
    std::fs::copy(folder.join("demo/simulated_T1w.nii.gz"), folder.join("patients/a/t1.nii.gz")).unwrap();
    std::fs::copy(folder.join("demo/simulated_lesion_mask.nii.gz"), folder.join("patients/a/lesion.nii.gz")).unwrap();
    let record = json(folder, "train --lesioned patients --lesion-steps 4 --device cpu -o tuned --json");
    assert_eq!(record["lesions"]["patients"], 1);
    assert!(!folder.join("tuned.work").exists());
    succeed(folder, "synth patients/a/t1.nii.gz --model tuned --prior-only --voxel-size 4 -o tuned-maps");
    assert!(warnings(folder, "tuned-maps").contains("on the left"));

    // Here the head is healthy, and only the mask beside it says otherwise.
    let anat = folder.join("bids/sub-a/anat");
    std::fs::create_dir_all(&anat).unwrap();
    std::fs::copy(SAMPLE, anat.join("sub-a_T1w.nii.gz")).unwrap();
    std::fs::copy(folder.join("demo/simulated_lesion_mask.nii.gz"), anat.join("sub-a_label-lesion_roi.nii.gz"))
        .unwrap();
    succeed(folder, "batch bids out participant --voxel-size 3 --prior-only");
    let summary = std::fs::read_to_string(folder.join("out/summary.tsv")).unwrap();
    assert!(summary.contains("on the left, is taken as abnormal"), "{summary}");
    assert!(summary.trim().rsplit('\t').next().unwrap().parse::<f32>().unwrap() > 30.0, "{summary}");
    assert!(pixels_of(&folder.join("out/sub-a/figures/sub-a_desc-qc_dwimap.png"), OUTLINE) > 100);

    let synth = "synth bids/sub-a/anat/sub-a_T1w.nii.gz --voxel-size 4 --prior-only";
    refuse(folder, &format!("{synth} -o bad --lesion demo/mask.nii.gz"), "mask.nii.gz: the lesion mask covers");
    refuse(folder, &format!("{synth} -o bad --lesion demo/tensor.nii.gz"), "tensor.nii.gz: ");
    refuse(folder, &format!("{synth} -o bad --lesion missing.nii"), "missing.nii: no such file");
    assert!(!folder.join("bad").exists());
    std::fs::create_dir(folder.join("mine")).unwrap();
    std::fs::write(folder.join("mine/lesion.nii.gz"), "A drawn mask").unwrap();
    refuse(folder, &format!("{synth} -o mine --force"), "lesion.nii.gz: this may be a mask of your own");
    assert_eq!(std::fs::read(folder.join("mine/lesion.nii.gz")).unwrap(), b"A drawn mask");
    let healthy = run(folder, &format!("{synth} -o healthy"));
    assert!(healthy.code == Some(0), "{}", healthy.stderr);
    assert!(warnings(folder, "healthy") == "[]", "{}", healthy.stderr);
}

#[test]
fn new_tissue_networks_need_healthy_heads_and_a_new_model() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    std::fs::create_dir(folder.join("heads")).unwrap();
    let train = "train --pair t1.nii d.nii --pair t1.nii d.nii --validate none -o model --healthy heads";
    refuse(folder, train, "heads: it holds 0 images");
    std::fs::write(folder.join("heads/text.nii"), "These are not voxels.").unwrap();
    refuse(folder, train, "text.nii: not a NIfTI");
    assert_eq!(run(folder, &format!("{train} --from builtin")).code, Some(2));
}

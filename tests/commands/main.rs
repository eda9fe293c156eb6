//! The program as a script sees it: exit codes, messages and files. Needs nothing but the bundled head.

mod layers;
mod lesions;
mod released;
mod training;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/sample_T1w.nii.gz");

struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

/// Runs with no display, and with no Vulkan driver unless the command draws.
fn run(folder: &Path, words: &str) -> Outcome {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dtisynth"));
    command.current_dir(folder).args(words.split_whitespace()).env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY");
    if !words.starts_with("render") {
        command.env("VK_ICD_FILENAMES", "none").env("VK_DRIVER_FILES", "none");
    }
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Outcome { code: output.status.code(), stdout, stderr }
}

fn succeed(folder: &Path, words: &str) -> String {
    let outcome = run(folder, words);
    assert_eq!(outcome.code, Some(0), "{words}: {}", outcome.stderr);
    outcome.stdout
}

fn json(folder: &Path, words: &str) -> Value {
    serde_json::from_str(&succeed(folder, words)).unwrap()
}

fn refuse(folder: &Path, words: &str, message: &str) {
    let outcome = run(folder, words);
    assert!(outcome.code == Some(1), "{words}: {}", outcome.stderr);
    assert!(outcome.stderr.contains(message), "{words}: {}", outcome.stderr);
}

fn folder_with_sample() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(SAMPLE, folder.path().join("t1.nii.gz")).unwrap();
    folder
}

#[test]
fn the_demo_writes_marked_files_that_the_other_commands_read() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    assert!(succeed(folder, "demo -o out").trim().ends_with("out"));
    for map in [
        "tensor",
        "fa",
        "md",
        "ad",
        "rd",
        "v1",
        "color_fa",
        "mask",
        "odf",
        "gfa",
        "uncertainty",
        "tissue",
        "abnormality",
        "lesion",
    ] {
        let sidecar = std::fs::read_to_string(folder.join(format!("out/{map}.json"))).unwrap();
        assert!(sidecar.contains("Synthetic, not for diagnosis"));
        assert!(folder.join(format!("out/{map}.nii.gz")).exists());
    }
    refuse(folder, "demo -o out", "--force");

    std::fs::write(folder.join("out/bvecs"), "1 0\n0 1\n0 0\n").unwrap();
    assert_eq!(
        json(folder, "info out/odf.nii.gz --json")["kind"],
        "spherical harmonics",
        "another scan's gradients are not its own"
    );

    succeed(folder, "convert out/tensor.nii.gz fsl.nii --to fsl");
    let info = json(folder, "info fsl.nii --json");
    assert!(info["convention"] == "fsl");
    assert!(info["synthetic"] == true);
    assert!(info["kind"] == "tensors");
    let scores = &json(folder, "compare out/tensor.nii.gz fsl.nii --json")["tensor"];
    assert!(scores["invalid_voxels_other"] == 0);
    assert!(scores["by_threshold"][1]["cosine"].as_f64().unwrap() > 0.9999);

    for name in ["a.tck", "b.trk"] {
        succeed(folder, &format!("track fsl.nii -o {name} --seed 3 --max-seeds 3000"));
    }
    assert!(json(folder, "compare a.tck b.trk --json")["dice"].as_f64().unwrap() > 0.999);
    succeed(folder, "render fsl.nii a.tck -o picture.png --view 3d --size 300x200");
    assert_eq!(std::fs::read(folder.join("picture.png")).unwrap()[16..24], [0, 0, 1, 44, 0, 0, 0, 200]);

    std::fs::copy(SAMPLE, folder.join("t1.nii.gz")).unwrap();
    let replaced = run(folder, "synth t1.nii.gz -o out --prior-only --voxel-size 4 --force");
    assert!(replaced.stderr.contains("Removed what was left of an earlier run: odf.nii.gz"), "{}", replaced.stderr);
    assert!(!folder.join("out/odf.nii.gz").exists());
    assert!(!folder.join("out/gfa.json").exists());
}

#[test]
fn bad_input_is_named_and_leaves_no_output() {
    let folder = folder_with_sample();
    let folder = folder.path();
    std::fs::write(folder.join("cut.nii.gz"), &std::fs::read(SAMPLE).unwrap()[..900_000]).unwrap();
    std::fs::write(folder.join("text.nii"), "These are not voxels.").unwrap();
    std::fs::write(folder.join("empty.nii"), "").unwrap();
    for (words, message) in [
        ("synth missing.nii -o out", "missing.nii: no such file"),
        ("synth cut.nii.gz -o out", "cut.nii.gz: the file is truncated"),
        ("synth text.nii -o out", "text.nii: not a NIfTI"),
        ("synth empty.nii -o out", "empty.nii: the file is empty"),
        ("synth t1.nii.gz --model text.nii -o out", "text.nii: not a dtisynth model"),
        ("fit t1.nii.gz -o out", "t1.nii.gz: a diffusion scan has at least 7 volumes"),
        ("compare t1.nii.gz t1.nii.gz -o out", "t1.nii.gz: expected tensors or ODFs"),
        ("convert t1.nii.gz t1.nii.gz --force", "t1.nii.gz: this is an input"),
        ("train . -o out", "not a BIDS dataset"),
    ] {
        refuse(folder, words, message);
        assert!(!folder.join("out").exists(), "{words}");
    }
    assert_eq!(run(folder, "synth t1.nii.gz").code, Some(2));
}

#[test]
#[cfg(target_os = "linux")]
fn a_missing_display_or_adapter_is_explained() {
    let folder = folder_with_sample();
    refuse(folder.path(), "", "dtisynth render");
    refuse(folder.path(), "synth t1.nii.gz -o out --device gpu", "--device cpu");
}

#[test]
fn batch_carries_on_past_a_bad_person_and_skips_finished_ones() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for (person, bytes) in [("sub-a", b"not an image".to_vec()), ("sub-b", std::fs::read(SAMPLE).unwrap())] {
        std::fs::create_dir_all(folder.join(format!("bids/{person}/anat"))).unwrap();
        std::fs::write(folder.join(format!("bids/{person}/anat/{person}_T1w.nii.gz")), bytes).unwrap();
    }
    refuse(folder, "batch bids out participant --voxel-size 3 --prior-only", "1 of the people failed");
    assert!(folder.join("out/sub-b/figures/sub-b_desc-qc_dwimap.png").exists());
    let summary = std::fs::read_to_string(folder.join("out/summary.tsv")).unwrap();
    assert!(summary.contains("sub-a\tfailed"), "{summary}");
    assert!(summary.contains("sub-b\tdone"), "{summary}");
    let results = json(folder, "info out/sub-b --json");
    assert_eq!(results["kind"], "results");
    assert_eq!(results["abnormal_ml"], 0.0);
    let scores = &json(folder, "compare out/sub-b out/sub-b/dwi --json")["tensor"]["by_threshold"][1];
    assert!(scores["cosine"].as_f64().unwrap() > 0.9999, "{scores}");
    succeed(folder, "track out/sub-b -o b.tck --max-seeds 500");
    succeed(folder, "reverse out/sub-b -o b.nii");
    let again = "batch bids out participant --participant-label b";
    assert!(succeed(folder, &format!("{again} --voxel-size 3 --prior-only")).contains("finished before"));
    assert!(succeed(folder, &format!("{again} --dry-run")).contains("to do, the options changed"));
}

#[test]
fn bench_completions_and_the_builtin_model_describe_themselves() {
    let folder = Path::new(".");
    let rows = json(folder, "bench --json --seconds 0 --no-synthesis")["conv3d"].clone();
    assert!(rows[2]["channels"] == 64);
    assert!(rows[2]["train_s"].is_f64());
    assert!(succeed(folder, "completions bash").contains("--participant-label"));
    assert_eq!(json(folder, "info builtin --json")["provenance"][0]["settings"]["recipe"], "ma-unet");
}

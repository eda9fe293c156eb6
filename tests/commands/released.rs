//! What users stored with earlier releases. "Its" is the first release's.

use std::path::Path;

use super::{folder_with_sample, json, run, succeed};

const FIRST_MODEL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/first-builtin.dtisynth");

fn bring(name: &str, folder: &Path) {
    std::fs::create_dir_all(folder).unwrap();
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(name), folder.join(name)).unwrap();
}

#[test]
fn its_model_gives_the_tensors_that_it_gave_and_can_be_fine_tuned() {
    let folder = folder_with_sample();
    let folder = folder.path();
    bring("tensors.nii.gz", folder);
    std::fs::copy(FIRST_MODEL, folder.join("first")).unwrap();
    let outcome = run(folder, "synth t1.nii.gz --model first --voxel-size 5 -o out");
    assert!(outcome.code == Some(0), "{}", outcome.stderr);
    assert!(outcome.stderr.contains("no tissue networks"), "{}", outcome.stderr);
    assert!(!folder.join("out/tissue.nii.gz").exists());
    let scores = &json(folder, "compare tensors.nii.gz out/tensor.nii.gz --json")["tensor"]["by_threshold"][0];
    assert!(scores["cosine"].as_f64().unwrap() > 0.999, "{scores}");
    assert!(scores["anisotropy_mse"].as_f64().unwrap() < 1e-5, "{scores}");

    succeed(folder, "train --pair t1.nii.gz tensors.nii.gz --from first --steps 2 --validate none -o tuned");
    let tuned = json(folder, "info tuned --json");
    assert_eq!(tuned["provenance"].as_array().unwrap().len(), 2);
    assert_eq!(tuned["tissue_networks"], false);
}

#[test]
fn its_checkpoint_resumes_with_the_model_that_was_built_in_then() {
    let folder = folder_with_sample();
    let folder = folder.path();
    bring("tensors.nii.gz", folder);
    bring("tensor.checkpoint", &folder.join("tuned.work"));
    let train = "train --pair t1.nii.gz tensors.nii.gz --from builtin --validate none -o tuned --resume --steps";
    let other_run = run(folder, &format!("{train} 31"));
    assert!(other_run.code == Some(1), "{}", other_run.stderr);
    assert!(other_run.stderr.contains("other data or settings"), "{}", other_run.stderr);

    let resumed = run(folder, &format!("{train} 30"));
    assert!(resumed.code == Some(0), "{}", resumed.stderr);
    assert!(resumed.stderr.contains("resuming from step"), "{}", resumed.stderr);
    std::fs::copy(FIRST_MODEL, folder.join("first")).unwrap();
    let [tuned, first] = ["tuned", "first"].map(|model| json(folder, &format!("info {model} --json")));
    assert!(tuned["provenance"][0] == first["provenance"][0]);
    assert!(tuned["networks"] == first["networks"]);
}

#[test]
fn a_checkpoint_of_the_second_release_outlives_another_run_and_then_resumes() {
    let folder = folder_with_sample();
    let folder = folder.path();
    bring("tensors.nii.gz", folder);
    for session in ["ses-1", "ses-2"] {
        for (file, kind, suffix) in [("t1.nii.gz", "anat", "T1w"), ("tensors.nii.gz", "dwi", "tensor")] {
            let place = folder.join("bids/sub-a").join(session).join(kind);
            std::fs::create_dir_all(&place).unwrap();
            std::fs::copy(folder.join(file), place.join(format!("sub-a_{session}_{suffix}.nii.gz"))).unwrap();
        }
    }
    let work = folder.join("tuned.work");
    bring("sessions.checkpoint", &work);
    std::fs::rename(work.join("sessions.checkpoint"), work.join("tensor.checkpoint")).unwrap();
    let train = "train bids --from builtin --validate none -o tuned --force --steps";
    succeed(folder, &format!("{train} 1"));
    let left: Vec<_> = std::fs::read_dir(&work).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(left, ["tensor.checkpoint"]);

    let resumed = run(folder, &format!("{train} 30 --resume"));
    assert_eq!(resumed.code, Some(0), "{}", resumed.stderr);
    assert!(resumed.stderr.contains("resuming from step"), "{}", resumed.stderr);
    assert!(!work.exists());
}

#[test]
fn its_batch_record_counts_as_finished_and_stays_in_the_summary() {
    let folder = folder_with_sample();
    let folder = folder.path();
    std::fs::create_dir_all(folder.join("bids/sub-a/anat")).unwrap();
    std::fs::rename(folder.join("t1.nii.gz"), folder.join("bids/sub-a/anat/sub-a_T1w.nii.gz")).unwrap();
    bring("sub-a_record.json", &folder.join("out/sub-a"));
    assert!(succeed(folder, "batch bids out participant").contains("finished before"));
    let summary = std::fs::read_to_string(folder.join("out/summary.tsv")).unwrap();
    assert!(summary.ends_with("sub-a\tdone\tsub-a_T1w.nii.gz\t1848\t0.208\t0.79\tn/a\tn/a\n"), "{summary}");
}

#[test]
fn a_model_of_the_second_release_gives_the_tensors_that_it_gave_and_can_be_fine_tuned() {
    let folder = folder_with_sample();
    let folder = folder.path();
    for name in ["second.dtisynth", "second-tensors.nii.gz", "tensors.nii.gz"] {
        bring(name, folder);
    }
    succeed(folder, "synth t1.nii.gz --model second.dtisynth --voxel-size 8 -o out");
    let scores = &json(folder, "compare second-tensors.nii.gz out --json")["tensor"]["by_threshold"][1];
    assert!(scores["cosine"].as_f64().unwrap() > 0.999, "{scores}");
    assert!(scores["anisotropy_mse"].as_f64().unwrap() < 1e-4, "{scores}");

    succeed(folder, "train --pair t1.nii.gz tensors.nii.gz --from second.dtisynth --steps 2 --validate none -o tuned");
    let [tuned, second] = ["tuned", "second.dtisynth"].map(|model| json(folder, &format!("info {model} --json")));
    assert_eq!(tuned["networks"], second["networks"]);
    assert_eq!(tuned["provenance"][1], second["provenance"][1]);
}

#[test]
fn a_batch_record_of_the_second_release_stays_in_the_summary() {
    let folder = folder_with_sample();
    let folder = folder.path();
    std::fs::create_dir_all(folder.join("bids/sub-a/anat")).unwrap();
    std::fs::rename(folder.join("t1.nii.gz"), folder.join("bids/sub-a/anat/sub-a_T1w.nii.gz")).unwrap();
    let results = folder.join("out/sub-a");
    bring("second-record.json", &results);
    std::fs::rename(results.join("second-record.json"), results.join("sub-a_record.json")).unwrap();
    let plan = succeed(folder, "batch bids out participant --voxel-size 8 --prior-only --dry-run");
    assert!(plan.contains("the model changed"), "{plan}");
    succeed(folder, "batch bids out group");
    let summary = std::fs::read_to_string(folder.join("out/summary.tsv")).unwrap();
    assert!(summary.ends_with("sub-a\tdone\tsub-a_T1w.nii.gz\t1967\t0.137\t0.79\tn/a\t0.0\n"), "{summary}");
}

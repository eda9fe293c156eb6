//! Training from the command line, on people who are simulated from the bundled head.

use std::path::Path;

use serde_json::json;

use super::{folder_with_sample, json, refuse, run, succeed};

#[test]
fn a_cohort_is_prepared_in_shared_jobs_and_trained_on_evenly_at_its_own_spacings() {
    let folder = folder_with_sample();
    let folder = folder.path();
    succeed(folder, "simulate t1.nii.gz -o bids --people 3 --t1-voxel-size 2 --dwi-voxel-size 3");
    assert_eq!(json(folder, "info bids/sub-0001/dwi/sub-0001_dwi.nii.gz --json")["synthetic"], true);
    let settings = "t1_spacing_mm = 2.0\ndiffusion_spacing_mm = 3.0\npatch = [16, 16, 16]\nkeep = 'last'";
    std::fs::write(folder.join("coarse.toml"), settings).unwrap();
    let train = "train bids --config coarse.toml --work work";
    std::thread::scope(|scope| {
        for labels in ["0001 0002", "0002 0003"] {
            scope.spawn(move || succeed(folder, &format!("{train} --prepare-only --participant-label {labels}")));
        }
    });
    let prepared = files_with_times(&folder.join("work"));
    assert_eq!(prepared.len(), 3, "{prepared:?}");

    let train = format!("{train} --target tensor --validate 0003");
    let outcome = run(folder, &format!("{train} --unpaired bids --reverse --steps 5 -o two --json"));
    assert!(outcome.stderr.contains("it seems to be sub-0003, who is kept for validation"), "{}", outcome.stderr);
    let report: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert_eq!(report["patches_per_person"], json!({ "sub-0001": 5, "sub-0002": 5 }));
    assert_eq!(files_with_times(&folder.join("work")), prepared, "nobody is prepared twice");
    let record = &json(folder, "info two --json")["provenance"][0];
    assert_eq!([&record["trained_on"], &record["added_to_prior"]], [&json!(["person-1", "person-2"]); 2]);
    assert!(!record.to_string().contains("sub-0"), "{record}");
    assert_eq!(record["dataset"], "");
    assert!(record["settings"]["t1_spacing_mm"] == 2.0);
    assert!(record["settings"]["diffusion_spacing_mm"] == 3.0);

    succeed(folder, "fit bids/sub-0003/dwi/sub-0003_dwi.nii.gz -o measured");
    succeed(folder, "synth bids/sub-0003/anat/sub-0003_T1w.nii.gz --model two -o guess");
    let scores = &json(folder, "compare measured guess --json")["tensor"]["by_threshold"][1];
    assert!(scores["cosine"].as_f64().unwrap() > 0.8, "{scores}");
    succeed(folder, "reverse measured --model two -o back.nii.gz");
    assert_eq!(json(folder, "info back.nii.gz --json")["synthetic"], true);

    // With no step taken, only the prior can have changed.
    let tune = "train bids --participant-label 0003 --work work --from two --target tensor --validate none --steps 0";
    succeed(folder, &format!("{tune} -o three --label Site"));
    succeed(folder, "synth bids/sub-0003/anat/sub-0003_T1w.nii.gz --model three -o better");
    let better = &json(folder, "compare measured better --json")["tensor"]["by_threshold"][1];
    assert!(better["cosine"].as_f64().unwrap() > scores["cosine"].as_f64().unwrap() + 0.01, "{better} {scores}");
    let record = &json(folder, "info three --json")["provenance"][1];
    assert_eq!([&record["added_to_prior"], &record["trained_on"]], [&json!(["person-1"]), &json!([])]);
    assert_eq!(record["dataset"], "Site");

    // The first person is half of that prior, so a third can only draw it away from them.
    let tune = "train bids --participant-label 0001 0003 --validate 0001 --work work --from two --target tensor";
    let tuned = run(folder, &format!("{tune} --steps 0 -o four --json"));
    assert!(tuned.stderr.contains("so they are not added"), "{}", tuned.stderr);
    let report = &serde_json::from_str::<serde_json::Value>(&tuned.stdout).unwrap()["validation"][0];
    assert_eq!(report["after"], report["before"]);
    assert_eq!(json(folder, "info four --json")["provenance"][1].get("added_to_prior"), None);

    // Tuning that moves the weights also takes on the scanner's bias, but not its blur.
    assert_eq!(json(folder, "info four --json")["provenance"][1]["settings"].get("calibration"), None);
    succeed(folder, &format!("{tune} --config coarse.toml --steps 2 -o biased"));
    let scanner = &json(folder, "info biased --json")["provenance"][1]["settings"]["calibration"];
    assert_eq!(scanner["blur_mm"], 0.0);
    assert_ne!(scanner["diffusivity_gain"], 1.0);

    let tune = "train bids --config coarse.toml --work work --from builtin --target tensor --steps 0";
    refuse(folder, &format!("{tune} --validate 0001 --test 0001 -o five"), "cannot both validate and test");
    let tested = json(folder, &format!("{tune} --test 0001 -o five --json"));
    assert_eq!(tested["roles"], json!({ "train": ["sub-0002"], "validate": ["sub-0003"], "test": ["sub-0001"] }));
    assert_eq!(tested["test"]["summary"]["verdict"], "too_few_people");

    // The first fold is that same run.
    let folded = json(folder, &format!("{tune} --cross-validate --export paper -o six --json"));
    assert_eq!(folded["test"]["people"][0], tested["test"]["people"][0]);
    let read = |name: &str| std::fs::read_to_string(folder.join("paper").join(name)).unwrap();
    assert_eq!(read("test_people.tsv").lines().count(), 7);
    assert!(read("test_people.svg").contains("<title>sub-0003</title>"));
    assert!(read("methods.txt").contains("3-fold cross-validation over 3 people"), "{}", read("methods.txt"));
    let records = json(folder, "info six --json")["provenance"].clone();
    let record = records.as_array().unwrap().last().unwrap();
    assert_eq!(record["test"], folded["test"]["summary"]);
    assert!(!record.to_string().contains("sub-0"), "{record}");
}

fn files_with_times(folder: &Path) -> std::collections::BTreeMap<std::ffi::OsString, std::time::SystemTime> {
    let files = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), file.metadata().unwrap().modified().unwrap())).collect()
}

#[test]
fn going_back_to_a_t1w_needs_tensors_and_a_model_that_learned_it() {
    let folder = folder_with_sample();
    let folder = folder.path();
    let project = Path::new(env!("CARGO_MANIFEST_DIR"));
    std::fs::copy(project.join("tests/released/tensors.nii.gz"), folder.join("tensors.nii.gz")).unwrap();
    std::fs::copy(project.join("assets/first-builtin.dtisynth"), folder.join("first")).unwrap();
    refuse(folder, "reverse t1.nii.gz -o back.nii", "t1.nii.gz: expected tensors");
    refuse(folder, "reverse tensors.nii.gz --model first -o back.nii", "cannot go back from tensors");
    assert!(!folder.join("back.nii").exists());
}

#[test]
#[cfg(target_os = "linux")]
fn a_hang_up_cancels_a_job_unless_it_was_ignored() {
    use std::process::{Command, Stdio};
    let folder = folder_with_sample();
    // Both cases are set outright, since the tests may themselves run under `nohup`.
    let code_after_hang_up = |disposition: &str| {
        let mut command = Command::new("env");
        command.args([disposition, env!("CARGO_BIN_EXE_dtisynth")]).current_dir(folder.path());
        command.args("synth t1.nii.gz -o out --prior-only --voxel-size 4 --force".split(' '));
        let mut job = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        // SIGTERM is bit 14 of the signals that a process catches.
        let has_handlers = || {
            let status = std::fs::read_to_string(format!("/proc/{}/status", job.id())).unwrap();
            let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
            u64::from_str_radix(caught.trim(), 16).unwrap() >> 14 & 1 == 1
        };
        let pause = || std::thread::sleep(std::time::Duration::from_millis(100));
        assert!((0..600).any(|_| {
            pause();
            has_handlers()
        }));
        pause();
        assert!(Command::new("sh").args(["-c", &format!("kill -HUP {}", job.id())]).status().unwrap().success());
        job.wait().unwrap().code()
    };
    assert_eq!(["--default-signal=HUP", "--ignore-signal=HUP"].map(code_after_hang_up), [Some(130), Some(0)]);
}

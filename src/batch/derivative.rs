//! The files at the top of the output folder: those that make it a BIDS derivative, and the table of everyone in it.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::record::{PersonRecord, ScanRecord, write_json};
use super::tables::{FOLDER, MEASURED};
use crate::diffusion::SYNTHETIC_NOTICE;
use crate::error::{Error, InFile, Result};
use crate::formats::bids::entities_of;
use crate::formats::tsv::text_cell;
use crate::formats::{ModelName, read_text, write_atomically};
use crate::report::{IndexRow, save_index};

const DESCRIPTION: &str = "dataset_description.json";
/// What BIDS has no names for. The maps follow its extension proposal for diffusion derivatives, which the validator
/// does not know; the brain mask is standard, and is validated.
const NOT_IN_BIDS: [&str; 13] = [
    "*_dwimap.*",
    "figures",
    "*_report.html",
    "*_record.json",
    "*_failure.json",
    "/summary.tsv",
    "/index.html",
    "*_xfm.*",
    FOLDER,
    MEASURED,
    "/bundles.*",
    "/profiles.*",
    "/regions.*",
];
const COLUMNS: [&str; 8] =
    ["participant_id", "status", "t1w", "brain_ml", "mean_fa", "template_correlation", "notes", "abnormal_ml"];

/// Refuses a folder that belongs to another dataset.
pub fn check_folder(dataset: &Path, output: &Path) -> Result<()> {
    if output.canonicalize().is_ok_and(|output| dataset.canonicalize().is_ok_and(|dataset| dataset == output)) {
        return Err(Error::file(output, "the results need a folder of their own, such as derivatives/dtisynth"));
    }
    let path = output.join(DESCRIPTION);
    if read_text(&path).is_ok_and(|text| !text.contains("dtisynth")) {
        return Err(Error::file(&path, "it describes another dataset; the results need a folder of their own"));
    }
    Ok(())
}

/// Adds whatever is missing of the description, the README and `.bidsignore`, and keeps what the user added to them.
pub fn describe(output: &Path, model: &ModelName) -> Result<()> {
    let name = format!("Diffusion maps predicted from T1w images. {SYNTHETIC_NOTICE}");
    if !output.join(DESCRIPTION).exists() {
        let description = json!({ "Name": name, "BIDSVersion": "1.9.0", "DatasetType": "derivative", "GeneratedBy": [generator(model)] });
        write_json(&output.join(DESCRIPTION), &description)?;
    }
    if !["README", "README.md", "README.rst", "README.txt"].iter().any(|name| output.join(name).exists()) {
        let guide = "dtisynth wrote these. Each person's maps are in dwi/, with sidecars that name the model and the\n\
            warnings. summary.tsv has a row for each scan, and index.html a link to its report. bundles.tsv,\n\
            profiles.tsv and regions.tsv hold the cohort's figures, and a JSON file beside each explains its columns.";
        write_atomically(&output.join("README"), |output| writeln!(output, "{name}.\n\n{guide}"))?;
    }
    let path = output.join(".bidsignore");
    let text = read_text(&path).unwrap_or_default();
    let missing: Vec<&str> = NOT_IN_BIDS.into_iter().filter(|rule| !text.lines().any(|line| line == *rule)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    write_atomically(&path, |output| text.lines().chain(missing).try_for_each(|line| writeln!(output, "{line}")))
}

/// Has the description name the model that made the latest results.
pub fn name_model(output: &Path, model: &ModelName) -> Result<()> {
    let path = output.join(DESCRIPTION);
    let Ok(mut description) = serde_json::from_str::<Value>(&read_text(&path)?) else { return Ok(()) };
    match description.pointer_mut("/GeneratedBy/0") {
        Some(entry) if entry["Name"] == "dtisynth" && *entry != generator(model) => *entry = generator(model),
        _ => return Ok(()),
    }
    write_json(&path, &description)
}

fn generator(model: &ModelName) -> Value {
    json!({ "Name": "dtisynth", "Version": env!("CARGO_PKG_VERSION"), "Description": format!("Model: {model}") })
}

/// Everyone in the output folder, whichever copy worked on them, in name order.
pub fn records_in(output: &Path) -> Result<Vec<(String, PersonRecord)>> {
    let entries = std::fs::read_dir(output).in_file(output)?.flatten();
    let mut people: Vec<String> = entries
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .filter(|name| name.starts_with("sub-"))
        .collect();
    people.sort();
    Ok(people
        .into_iter()
        .filter_map(|person| PersonRecord::read(output, &person).map(|record| (person, record)))
        .collect())
}

/// Rewrites `summary.tsv` and `index.html`.
pub fn write_summary(output: &Path) -> Result<PathBuf> {
    let records = records_in(output)?;
    let rows: Vec<IndexRow> = records.iter().flat_map(|(person, record)| index_rows(person, record)).collect();
    save_index(&output.join("index.html"), &rows)?;
    let path = output.join("summary.tsv");
    write_atomically(&path, |output| {
        let rows = records.iter().flat_map(|(person, record)| table_rows(person, record));
        for row in [COLUMNS.map(str::to_owned)].into_iter().chain(rows) {
            writeln!(output, "{}", row.map(|text| text_cell(&text)).join("\t"))?;
        }
        Ok(())
    })?;
    Ok(path)
}

fn index_rows(person: &str, record: &PersonRecord) -> Vec<IndexRow> {
    let failed = |error| IndexRow { name: person.to_owned(), link: None, notes: vec![format!("Failed: {error}")] };
    let done = |scan: &ScanRecord| IndexRow {
        name: entities_of(Path::new(&scan.t1)),
        link: scan.outputs_of(person).find(|path| path.extension().is_some_and(|ending| ending == "html")).cloned(),
        notes: scan.warnings.iter().chain(&scan.finding).cloned().collect(),
    };
    record.error.iter().map(failed).chain(record.finished().map(done)).collect()
}

fn table_rows(person: &str, record: &PersonRecord) -> Vec<[String; COLUMNS.len()]> {
    let failure = record.error.iter().map(|error| [person, "failed", "", "", "", "", error, ""].map(str::to_owned));
    let done = record.finished().map(|scan| {
        [
            person.to_owned(),
            "done".to_owned(),
            scan.t1.clone(),
            format!("{:.0}", scan.brain_ml),
            scan.mean_fa.map(|fa| format!("{fa:.3}")).unwrap_or_default(),
            format!("{:.2}", scan.template_correlation),
            scan.warnings.join("; "),
            scan.abnormal_ml.map(|volume| format!("{volume:.1}")).unwrap_or_default(),
        ]
    });
    failure.chain(done).collect()
}

//! A paragraph for a paper, from nothing but what a model records of its run.

use serde_json::Value;

use crate::formats::ModelName;
use crate::model::{Calibration, TrainingRecord};

/// `start` is the model that was tuned.
pub fn methods_paragraph(record: &TrainingRecord, start: &ModelName) -> String {
    let setting = |key: &str| match &record.settings[key] {
        Value::String(text) => text.clone(),
        // Settings are kept in single precision.
        Value::Number(number) if number.is_f64() => (number.as_f64().unwrap_or_default() as f32).to_string(),
        other => other.to_string(),
    };
    let targets: Vec<&str> = record.targets.iter().map(|target| target.name()).collect();
    let start = if start.is_builtin() { "built-in model" } else { "starting model" }.to_owned()
        + &format!(" (SHA-256 {}…)", start.checksum);
    let mut sentences = vec![format!(
        "Diffusion data were synthesized from T1-weighted images with {}. Its {start} was fine-tuned on {} with the {} \
        recipe, for {} steps for each target ({}), by AdamW with a learning rate of {}, batches of {} and the seed {}.",
        record.software,
        people(record.trained_on.len()),
        setting("recipe"),
        setting("steps"),
        targets.join(", "),
        setting("learning_rate"),
        setting("batch"),
        setting("seed"),
    )];
    if !record.added_to_prior.is_empty() {
        sentences.push(format!("The population prior took in {}.", people(record.added_to_prior.len())));
    }
    let is_by_region = record.validated_on.iter().any(|person| record.trained_on.contains(person));
    let validation = match record.validated_on.len() {
        _ if is_by_region => "a fifth of that same brain, which was kept out of training".to_owned(),
        count => format!("{} kept out of training", people(count)),
    };
    sentences.push(if record.validated_on.is_empty() || setting("keep") == "last" {
        "The last weights were kept.".to_owned()
    } else {
        format!("The weights were chosen by validation on {validation}.")
    });
    if let Ok(scanner) = serde_json::from_value::<Calibration>(record.settings["calibration"].clone()) {
        sentences.push(format!(
            "The tensors were then calibrated to the scanner, by a Gaussian blur of {:.1} mm, a gain of {:.2} and a \
            noise floor of {:.2} on their log-Euclidean anisotropy, and a gain of {:.2} on their diffusivity.",
            scanner.blur_mm, scanner.anisotropy_gain, scanner.noise_floor, scanner.diffusivity_gain
        ));
    }
    match &record.test {
        Some(test) => sentences.extend(of_test(test)),
        None => sentences.push("The tuned model was not tested on anyone else.".to_owned()),
    }
    sentences.join(" ")
}

fn of_test(test: &Value) -> [String; 3] {
    let tested = people(test["people"].as_u64().unwrap_or_default() as usize);
    let design = match test["folds"].as_u64() {
        Some(folds) => format!(
            "The procedure was tested by {folds}-fold cross-validation over {tested}: each was scored by a model that \
            was tuned and validated on the other folds alone. Folds share their training people, so the intervals are \
            approximate."
        ),
        None => format!("It was tested on {tested} who neither trained it nor chose its weights."),
    };
    let scoring = "Predicted tensors were scored against those fitted to each person's diffusion scan and rigidly \
        aligned to their T1-weighted image, by the mean squared error of FA over the brain, and by the mean absolute \
        cosine between principal directions where the measured FA was at least 0.2. Intervals are Student's, on the \
        paired differences of people.";
    [design, scoring.to_owned(), test["conclusion"].as_str().unwrap_or_default().to_owned()]
}

fn people(count: usize) -> String {
    if count == 1 { "1 person".to_owned() } else { format!("{count} people") }
}

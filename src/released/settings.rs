//! How ba102f3 trained, which its checkpoints and models do not record.

use serde_json::{Value, json};

/// The settings that ba102f3 made of a command, from those that it gives today. `is_named` says whether the user's own
/// file sets a key, given as a JSON pointer.
pub fn training_settings(mut settings: Value, is_named: impl Fn(&str) -> bool) -> Value {
    let mut defaults = vec![("/patience", json!(10)), ("/update_prior", json!(false))];
    match settings["recipe"].as_str() {
        Some("ma-wcyclegan") => defaults.push(("/pretraining", json!(0.25))),
        Some("scalar-cyclegan") => defaults.push(("/loss/adversarial", json!(1.0))),
        Some("ma-cyclegan") => defaults.extend([
            ("/loss/geodesic", json!(0.0)),
            ("/loss/direction", json!(0.0)),
            ("/loss/anisotropy", json!(0.0)),
            ("/schedule", json!("plateau")),
            ("/learning_rate", json!(1e-4)),
        ]),
        _ => {}
    }
    for (key, default) in defaults.into_iter().filter(|(key, _)| !is_named(key)) {
        if let Some(setting) = settings.pointer_mut(key) {
            *setting = default;
        }
    }
    settings
}

/// How many people a prior with no weights of its own is worth, from the names in its model's first record.
pub fn people_in_prior(trained_on: &[String]) -> f32 {
    let worth = |name: &String| match name {
        _ if name.ends_with("(unpaired T1w)") => 0.0,
        _ if name.ends_with("(unpaired)") => 0.5,
        _ => 1.0,
    };
    trained_on.iter().map(worth).sum::<f32>().max(1.0)
}

//! What the columns of the cohort's tables mean, as BIDS data dictionaries.

use serde_json::{Map, Value, json};

/// Each column's name, its units if it has any, and what it holds.
#[rustfmt::skip]
const COLUMNS: &[(&str, &str, &str)] = &[
    ("participant_id", "", "The person"),
    ("session_id", "", "The session of the scan"),
    ("scan", "", "The T1w that the row was synthesized from, or the diffusion scan that it was measured in"),
    ("lesion_source", "", "Who outlined the lesion in the T1w. A person's measured rows use the same outline"),
    ("data", "", "How the diffusion data were made"),
    ("bundle", "", "The bundle, as `dtisynth track --bundle` names it"),
    ("status", "", "found, faint, not found, out of view, partly cut, cut, runs through oedema or runs through plaques"),
    ("streamlines", "", "How many of about 800 that were sought were found. It counts no axons. `dtisynth track` seeks more, which fill a larger volume"),
    ("length_mm", "mm", "The streamlines' mean length"),
    ("volume_ml", "mL", "In the person's own space: that of the region, or of the 2 mm voxels that the bundle visits"),
    ("mean_fa", "", "Mean fractional anisotropy of the region's voxels, or of the points of the bundle's streamlines"),
    ("mean_md", "mm^2/s", "Mean diffusivity, averaged as mean_fa is"),
    ("course_fa", "", "Mean FA over the bundle's whole expected course. Compare people by this: mean_fa sees only the surviving streamlines"),
    ("course_md", "mm^2/s", "Mean diffusivity over that course"),
    ("lesion_ml", "mL", "The volume of lesion, of any kind, in the region"),
    ("lesion_share", "", "From 0 to 1: the share of the region, or of the bundle's expected course, that lies in a lesion of any kind"),
    ("distance_mm", "mm", "The least distance from the bundle's expected course or streamlines to a lesion"),
    ("cut_share", "", "From 0 to 1: the share of the expected fibres of the bundle, or of those that join the region to any, that a lesion cuts. Oedema and plaques cut none. It is what a typical brain of this shape would lose, but in a measured bundle a fibre that could be traced is not cut"),
    ("node", "", "From 1 to 100, at even steps along each streamline. A bundle's nodes run the same way in everyone: upwards, forwards, or sideways from the midline or the left"),
    ("fa", "", "Fractional anisotropy at the node, as the mean over the bundle's streamlines"),
    ("md", "mm^2/s", "Mean diffusivity, likewise"),
    ("x_mm", "mm", "The node's mean position in the T1w's world space, to the right"),
    ("y_mm", "mm", "Likewise, to the front"),
    ("z_mm", "mm", "Likewise, upwards"),
    ("region", "", "The region's number in the CerebrA atlas (Manera 2020)"),
    ("name", "", "Its name there"),
];

/// An entry for each of some columns that this release knows.
pub fn dictionary(columns: &[&str]) -> Map<String, Value> {
    let entry = |&(name, units, description): &(&str, &str, &str)| {
        let mut entry = json!({ "Description": description });
        if !units.is_empty() {
            entry["Units"] = units.into();
        }
        if let Some(levels) = levels(name) {
            entry["Levels"] = levels;
        }
        (name.to_owned(), entry)
    };
    COLUMNS.iter().filter(|column| columns.contains(&column.0)).map(entry).collect()
}

fn levels(column: &str) -> Option<Value> {
    match column {
        "lesion_source" => Some(json!({
            "given": "From the dataset's mask, which may be empty",
            "found": "Model-labelled. It is no diagnosis",
            "none": "The model outlined nothing, which does not mean that there is no lesion",
        })),
        "data" => Some(json!({
            "synthetic": "Predicted from the T1w, or fitted to a simulated scan. Not for diagnosis",
            "measured": "Fitted to a diffusion scan and moved onto the T1w. Where its phase-encoding axis is known, it was \
                warped to the synthetic maps along that axis, so its agreement with them is no measure of their accuracy",
        })),
        _ => None,
    }
}

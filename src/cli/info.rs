use std::collections::BTreeSet;
use std::path::PathBuf;

use glam::Vec3;
use serde_json::{Value, json};

use super::Terminal;
use crate::diffusion::{Gradient, Origin};
use crate::error::{Result, plain_text};
use crate::formats::{
    AxisCodes, Content, Convention, DwiFiles, ImageFile, MapKind, Provenance, ResultFiles, TractFormat, Values, dicom,
    read_streamlines,
};
use crate::model::Model;
use crate::progress::Progress;
use crate::volume::Grid;
use crate::warning::sentences;

/// Show a file's geometry, what it is taken for, and what was assumed
#[derive(clap::Args)]
pub struct Info {
    /// An image, DICOM folder, folder of results, streamline file or model; or `builtin`
    file: PathBuf,
    /// The layout of its tensors, vectors or ODFs [default: as its header says, or detected]
    #[arg(long, value_enum)]
    convention: Option<Convention>,
    /// The series to read from a DICOM folder
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

const HARMONICS: &str = "spherical harmonics";

type Facts = Vec<(&'static str, Value)>;

impl Info {
    /// Prints the file's facts, as lines or as JSON.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let (progress, warnings) = Progress::silent().recording();
        let several_series = || {
            dicom::is_dicom(&self.file)
                .then(|| dicom::find_series(&self.file, false).ok())
                .flatten()
                .filter(|series| series.len() > 1)
        };
        let mut facts = if Model::is_model(&self.file) {
            describe_model(&Model::open(Some(&self.file))?)
        } else if ResultFiles::is_folder(&self.file) {
            describe_results(&ResultFiles::find(&self.file, &MapKind::LEADING)?, &progress)?
        } else if TractFormat::of(&self.file).is_some() {
            let file = read_streamlines(&self.file)?;
            vec![
                ("kind", json!("streamlines")),
                ("streamlines", json!(file.streamlines.len())),
                ("synthetic", json!(file.origin == Origin::Synthetic)),
            ]
        } else if let Some(series) = self.series.is_none().then(several_series).flatten() {
            vec![
                ("kind", json!("DICOM folder")),
                ("series", series.iter().map(ToString::to_string).collect()),
                ("t1w_series", json!(dicom::clear_t1(&series).map(|series| series.number))),
            ]
        } else {
            self.describe_image(&progress)?
        };
        facts.push(("assumptions", json!(warnings.causes())));
        if self.json {
            return terminal.print_json(&facts.into_iter().collect::<Value>());
        }
        facts.iter().try_for_each(|(name, value)| {
            terminal.print(format_args!(
                "{:<15} {}",
                name.replace('_', " "),
                as_lines(value).join(&format!("\n{:16}", ""))
            ))
        })
    }

    fn describe_image(&self, progress: &Progress) -> Result<Facts> {
        let mut image = ImageFile::open_as_stored(&self.file, self.series, progress)?;
        let header = image.header.clone();
        let (kind, more) = match image.content() {
            Content::Dwi => describe_scan(&image, progress)?,
            Content::Unknown => ("series of volumes, with no gradient files beside it", Vec::new()),
            Content::Scalar => ("scalar image", Vec::new()),
            Content::Peaks => ("peaks", Vec::new()),
            content => match image.read_values(self.convention, progress) {
                Ok(values) => describe_values(&values, &image),
                Err(_) if image.check_memory(3 * header.frames * size_of::<f32>()).is_err() => {
                    progress.warn("there is too little memory to find its convention from its values");
                    (if content == Content::Harmonics { HARMONICS } else { "vectors or tensors" }, Vec::new())
                }
                Err(error) => return Err(error),
            },
        };
        let shape: Vec<usize> =
            header.grid.dims.into_iter().chain((header.frames > 1).then_some(header.frames)).collect();
        let first = vec![
            ("format", json!(header.format)),
            ("kind", json!(kind)),
            ("synthetic", json!(header.origin() == Origin::Synthetic)),
            ("shape", json!(shape)),
        ];
        Ok([first, describe_grid(&header.grid, header.is_oriented), more].concat())
    }
}

fn describe_results(files: &ResultFiles, progress: &Progress) -> Result<Facts> {
    let image = ImageFile::open_as_stored(&files.main, None, progress)?;
    let provenance = Provenance::of_image(&files.main).unwrap_or_default();
    let facts = vec![
        ("kind", json!("results")),
        ("maps", files.kinds().into_iter().map(MapKind::name).collect()),
        ("synthetic", json!(image.origin() == Origin::Synthetic)),
        ("model", json!(provenance.model)),
        ("abnormal_ml", json!(provenance.abnormal_ml())),
        ("abnormal_side", json!(provenance.finding().map(|finding| finding.side))),
        ("warnings", json!(sentences(&provenance.warnings))),
        ("shape", json!(image.header.grid.dims)),
    ];
    Ok([facts, describe_grid(&image.header.grid, image.header.is_oriented)].concat())
}

fn describe_values(values: &Values, image: &ImageFile) -> (&'static str, Facts) {
    let kind = match values {
        Values::Scalar(_) => "scalar image",
        Values::Tissue(_) => "tissue shares",
        Values::Vectors(_) if image.content() == Content::Colours => "colours",
        Values::Vectors(_) if image.content() == Content::Displacement => "displacements",
        Values::Vectors(_) => "vectors",
        Values::Tensors(_) => "tensors",
        Values::Odfs(_) => HARMONICS,
    };
    let Some(layout) = image.header.layout else { return (kind, Vec::new()) };
    let axes = if kind == HARMONICS { layout.for_harmonics().axes } else { layout.axes };
    (kind, vec![("convention", json!(layout.convention)), ("axes", json!(axes))])
}

fn describe_scan(image: &ImageFile, progress: &Progress) -> Result<(&'static str, Facts)> {
    /// Scanners give the volumes of one shell slightly different b-values.
    const ROUNDING: f32 = 50.0;
    let files = DwiFiles::of(image);
    if files.bvec.is_none() && image.header.gradients.is_empty() {
        return Ok(("diffusion scan, with no gradient files beside it", Vec::new()));
    }
    let gradients = files.read_gradients(&image.header, progress)?;
    // Beside volumes that have directions, one that has none is unweighted, or is a trace and makes no shell.
    let is_directed = |gradient: &Gradient| gradient.direction != Vec3::ZERO;
    let has_directions = gradients.iter().any(is_directed);
    let shell = |gradient: &Gradient| {
        let is_in_a_shell = gradient.is_weighted() && (is_directed(gradient) || !has_directions);
        if is_in_a_shell { (gradient.b / ROUNDING).round() * ROUNDING } else { 0.0 }
    };
    let shells: BTreeSet<u32> = gradients.iter().map(|gradient| shell(gradient) as u32).collect();
    let phase_axis = files.phase_axis(&image.header, progress).map(|axis| ["i", "j", "k"][axis]);
    Ok(("diffusion scan", vec![("b_values", json!(shells)), ("phase_axis", json!(phase_axis))]))
}

fn describe_grid(grid: &Grid, is_oriented: bool) -> Facts {
    let rounded = |value: f64| (value * 1e5).round() / 1e5 + 0.0;
    let directions = grid.canonical().directions();
    let tilt = (0..3).map(|axis| directions.col(axis)[axis].min(1.0).acos().to_degrees()).fold(0.0, f32::max);
    vec![
        ("voxel_size_mm", json!(grid.spacing_mm().to_array().map(rounded))),
        ("orientation", json!(is_oriented.then(|| AxisCodes::of(grid).to_string()))),
        ("oblique_degrees", json!((f64::from(tilt) * 10.0).round() / 10.0)),
        (
            "affine",
            json!(glam::DMat4::from(grid.world_from_voxel).transpose().to_cols_array_2d().map(|row| row.map(rounded))),
        ),
    ]
}

fn describe_model(model: &Model) -> Facts {
    let networks = model
        .predictors
        .values()
        .map(|predictor| json!({ "design": predictor.design, "parameters": predictor.weights.len(), "reverse": predictor.reverse.is_some() }));
    vec![
        ("kind", json!("model")),
        ("name", json!(model.name)),
        ("networks", networks.collect()),
        ("t1_spacing_mm", json!(model.template.spacings.t1_mm)),
        ("diffusion_spacing_mm", json!(model.template.spacings.diffusion_mm)),
        ("fods", json!(model.predictors.values().any(|predictor| predictor.fibres.is_some()))),
        ("reverse", json!(model.predictors.values().any(|predictor| predictor.reverse.is_some()))),
        ("tissue_networks", json!(model.tissue.is_some())),
        ("provenance", json!(model.provenance)),
    ]
}

/// A list of numbers stays on one line; any other list gets a line per item.
fn as_lines(value: &Value) -> Vec<String> {
    match value {
        Value::Null => vec!["unknown".to_owned()],
        Value::String(text) => vec![plain_text(text)],
        Value::Array(items) if items.is_empty() => vec!["none".to_owned()],
        Value::Array(items) if items.iter().all(Value::is_number) => {
            vec![items.iter().map(Value::to_string).collect::<Vec<_>>().join("  ")]
        }
        Value::Array(items) => items.iter().flat_map(as_lines).collect(),
        Value::Object(fields) => fields.iter().map(|(name, value)| plain_text(&format!("{name}: {value}"))).collect(),
        other => vec![other.to_string()],
    }
}

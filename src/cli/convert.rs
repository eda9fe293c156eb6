use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::Terminal;
use super::fit::GradientTable;
use crate::diffusion::sh;
use crate::error::{Error, Result};
use crate::formats::{
    AxisCodes, Content, Convention, Destination, DwiFiles, ImageFile, MapWriter, TractFormat, Values, read_streamlines,
    read_text, write_streamlines,
};
use crate::progress::Progress;

/// Convert between tools' conventions, from DICOM, MIF or MGZ to NIfTI, or between TCK, TRK and TRX
#[derive(clap::Args)]
pub struct Convert {
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// A .nii, .nii.gz, .tck, .trk or .trx file
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The input's layout [default: detected]
    #[arg(long, value_enum, value_name = "CONVENTION", alias = "convention")]
    from: Option<Convention>,
    /// The output's layout
    #[arg(long, value_enum, value_name = "CONVENTION", default_value_t)]
    to: Convention,
    /// The scanner's number of the series to read from DICOM [default: the only one, or the T1w]
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// Where the axes of an input with no orientation run to, such as RAS or LAS
    #[arg(long, value_name = "CODES")]
    orientation: Option<AxisCodes>,
    /// The image whose grid a TRK or TRX file is to record [default: the input's, if it has one]
    #[arg(long, value_name = "IMAGE")]
    reference: Option<PathBuf>,
    #[command(flatten)]
    table: GradientTable,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
}

impl Convert {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let inputs: Vec<&Path> = [&self.input].into_iter().chain(&self.reference).map(PathBuf::as_path).collect();
        Destination::check_file(&self.output, &inputs, self.force)?;
        let progress = terminal.job();
        match TractFormat::of(&self.input) {
            Some(_) => self.convert_streamlines(&progress)?,
            None => self.convert_image(&progress)?,
        }
        terminal.print_path(&self.output)
    }

    fn convert_streamlines(&self, progress: &Progress) -> Result<()> {
        let file = read_streamlines(&self.input)?;
        let grid = match &self.reference {
            Some(path) => Some(ImageFile::open_series(path, self.series, progress)?.header.grid),
            None => file.grid,
        };
        if grid.is_none() && TractFormat::for_writing(&self.output)? != TractFormat::Tck {
            progress
                .note("The input records no image. For DIPY to accept the result beside one, name it with --reference");
        }
        write_streamlines(&self.output, &file.streamlines, file.origin, grid.as_ref())
    }

    fn convert_image(&self, progress: &Progress) -> Result<()> {
        let mut image = match self.orientation {
            Some(_) => ImageFile::open_oriented(&self.input, self.series, self.orientation, progress)?,
            None => ImageFile::open_as_stored(&self.input, self.series, progress)?,
        };
        let (writer, name) = MapWriter::single_file(&self.output, self.to, image.header.origin())?;
        let (mut writer, header) = (writer.oriented_as(&image.header), image.header.clone());
        match if self.table.is_named() { Content::Dwi } else { image.content() } {
            Content::Dwi => self.convert_scan(image, &mut writer, &name, progress),
            Content::Harmonics if header.frames > sh::count(sh::MAX_ORDER) => {
                Err(Error::file(&self.input, "its order is above 8, and converting it would drop the higher terms"))
            }
            _ => match image.read_values(self.from, progress)? {
                Values::Scalar(volume) => writer.frames(&name, "Image", volume.grid, &[volume.data]),
                Values::Tissue(field) => writer.tissue(&name, &field),
                Values::Vectors(field) => match image.content() {
                    Content::Vectors => writer.vectors(&name, "Vectors", &field),
                    content => writer.unturned(&name, "Vectors", content, header.shape, &field),
                },
                Values::Tensors(field) => writer.tensors(&name, &field),
                Values::Odfs(field) => writer.densities(&name, &field, header.frames),
            },
        }?;
        writer.commit()
    }

    /// Writes a diffusion scan with its gradients, and with a sidecar if its phase-encoding axis is known.
    fn convert_scan(&self, image: ImageFile, writer: &mut MapWriter, name: &str, progress: &Progress) -> Result<()> {
        let files = self.table.apply_to(DwiFiles::of(&image));
        let inputs: Vec<&Path> = files.paths().collect();
        let beside = |ending: &str| self.output.with_file_name(format!("{name}.{ending}"));
        for ending in ["bval", "bvec"] {
            Destination::check_file(&beside(ending), &inputs, self.force)?;
        }
        let dwi = files.read_as_stored(image, progress)?;
        writer.dwi(name, &dwi)?;
        let Some(axis) = dwi.phase_axis.map(|axis| ["i", "j", "k"][axis]) else { return Ok(()) };
        // Another tool's sidecar holds much that ours would not.
        let is_ours = |text: String| {
            serde_json::from_str::<Value>(&text).is_ok_and(|json| json["ConversionSoftware"] == "dtisynth")
        };
        if beside("json").exists() && !(self.force && read_text(&beside("json")).is_ok_and(is_ours)) {
            progress.warn_about(
                &beside("json"),
                format!("this is left as it is; the new image's phase-encoding axis is {axis}"),
            );
            return Ok(());
        }
        writer.json(format!("{name}.json"), &json!({ "PhaseEncodingAxis": axis, "ConversionSoftware": "dtisynth" }))
    }
}

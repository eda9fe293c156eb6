use std::path::PathBuf;

use super::Terminal;
use crate::error::{Error, Result};
use crate::formats::{
    Content, Convention, Destination, DwiFiles, ImageFile, MapWriter, TractFormat, Values, read_streamlines,
    write_streamlines,
};

/// Convert between tools' conventions, from DICOM, MIF or MGZ to NIfTI, or between TCK and TRK
#[derive(clap::Args)]
pub struct Convert {
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// A .nii, .nii.gz, .tck or .trk file
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The input's layout [default: detected]
    #[arg(long, value_enum, value_name = "CONVENTION", alias = "convention")]
    from: Option<Convention>,
    /// The output's layout
    #[arg(long, value_enum, value_name = "CONVENTION", default_value_t)]
    to: Convention,
    /// The series to read from a DICOM folder
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
}

impl Convert {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        Destination::check_file(&self.output, &[&self.input], self.force)?;
        if TractFormat::of(&self.input).is_some() { self.convert_streamlines() } else { self.convert_image(terminal) }?;
        terminal.print_path(&self.output)
    }

    fn convert_streamlines(&self) -> Result<()> {
        let file = read_streamlines(&self.input)?;
        write_streamlines(&self.output, &file.streamlines, file.origin, None)
    }

    fn convert_image(&self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let mut image = ImageFile::open_series(&self.input, self.series, &progress)?;
        let (mut writer, name) = MapWriter::single_file(&self.output, self.to, image.header.origin())?;
        match image.content() {
            Content::Dwi => {
                let files = DwiFiles::beside(&self.input);
                for ending in ["bval", "bvec"] {
                    let inputs: Vec<_> = files.bval.iter().chain(&files.bvec).map(PathBuf::as_path).collect();
                    Destination::check_file(
                        &self.output.with_file_name(format!("{name}.{ending}")),
                        &inputs,
                        self.force,
                    )?;
                }
                writer.dwi(&name, &files.read_from(image, &progress)?)
            }
            Content::Harmonics if image.header.frames > 45 => {
                Err(Error::file(&self.input, "its order is above 8, and converting it would drop the higher terms"))
            }
            _ => {
                image.header.convention = self.from.or(image.header.convention);
                let terms = image.header.frames;
                match image.into_values(None, &progress)? {
                    Values::Scalar(volume) => writer.frames(&name, "Image", volume.grid, &[volume.data]),
                    Values::Tissue(field) => writer.tissue(&name, &field),
                    Values::Vectors(field) => writer.vectors(&name, "Vectors", &field),
                    Values::Tensors(field) => writer.tensors(&name, &field),
                    Values::Odfs(field) => writer.odfs(&name, &field, terms, |density| *density),
                }
            }
        }?;
        writer.commit()
    }
}

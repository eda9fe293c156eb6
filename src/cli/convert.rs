use std::path::{Path, PathBuf};

use super::Terminal;
use super::fit::GradientTable;
use crate::diffusion::sh;
use crate::error::{Error, InFile, Result, plain_text};
use crate::formats::{
    AxisCodes, Content, Convention, Destination, DwiFiles, ImageFile, MapWriter, ScanCopy, TractFormat, Values,
    read_attachments, read_oriented_streamlines, write_streamlines_with,
};
use crate::progress::Progress;

/// Convert between tools' conventions, from DICOM, NRRD, MIF or MGZ to NIfTI, or from VTK, TCK, TRK or TRX to the last three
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
    /// Converts streamlines or an image, by the input's name, and prints the output's path.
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
        let format = TractFormat::for_writing(&self.output)?;
        let file = read_oriented_streamlines(&self.input, self.orientation)?;
        let grid = match &self.reference {
            Some(path) => Some(ImageFile::open_series(path, self.series, progress)?.header.grid),
            None => file.grid,
        };
        if grid.is_none() && format != TractFormat::Tck {
            progress
                .note("The input records no image. For DIPY to accept the result beside one, name it with --reference");
        }
        let attachments = if file.unread.is_empty() { Vec::new() } else { read_attachments(&self.input)? };
        let kept = write_streamlines_with(&self.output, &file.streamlines, file.origin, grid.as_ref(), attachments)?;
        let lost: Vec<String> = file.unread.into_iter().filter(|name| !kept.contains(name)).collect();
        if !lost.is_empty() {
            let names = plain_text(&lost.join(", "));
            progress.warn_about(&self.input, format!("these groups or values are not in the copy: {names}"));
        }
        Ok(())
    }

    fn convert_image(&self, progress: &Progress) -> Result<()> {
        let mut image = match self.orientation {
            Some(_) => ImageFile::open_oriented(&self.input, self.series, self.orientation, progress)?,
            None => ImageFile::open_as_stored(&self.input, self.series, progress)?,
        };
        let content = if self.table.is_named() { Content::Dwi } else { image.content() };
        if content == Content::Dwi {
            let copy = ScanCopy { path: &self.output, convention: self.to, replace: self.force };
            let settle = |dwi: &mut _| crate::fit::mend_gradients(dwi, progress).in_file(&self.input);
            return copy.write(&self.table.apply_to(DwiFiles::of(&image)), image, settle, progress);
        }
        let header = image.header.clone();
        let (writer, name) = MapWriter::single_file(&self.output, self.to, header.origin())?;
        let mut writer = writer.oriented_as(&header);
        match content {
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
}

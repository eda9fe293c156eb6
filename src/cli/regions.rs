use std::io::Write;
use std::path::{Path, PathBuf};

use super::Terminal;
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result};
use crate::formats::{Convention, Destination, LesionMask, MapKind, MapWriter, ResultFiles, is_image_name};
use crate::progress::Progress;
use crate::regions::{Atlas, five_tissues};
use crate::study::{Analysis, ReadOptions, Results};
use crate::track::with_lesion;

/// Give the volume, FA, MD and lesion load of each region of an atlas
///
/// The columns are `region` and `name`, from the atlas; `data`; `volume_ml`; `mean_fa`; `mean_md`, in mm²/s; `lesion_ml`
/// and `lesion_share`, from 0 to 1; and `cut_share`, as in `dtisynth disconnect`. Where the results have a tissue map,
/// CerebrA's regions leave out healthy fluid, and its ventricles leave out tissue.
#[derive(clap::Args)]
pub struct Regions {
    #[command(flatten)]
    input: AtlasInput,
    /// The table, as tab-separated values
    #[arg(short, long, value_name = "FILE.tsv")]
    output: PathBuf,
    /// Also write the regions on the results' grid, with the atlas's own numbers
    #[arg(long, value_name = "OUT.nii.gz")]
    labels: Option<PathBuf>,
    /// Also write the tissue types for MRtrix3's `tckgen -act`, as `synth --odf` does
    #[arg(long = "5tt", value_name = "OUT.nii.gz")]
    five_tissues: Option<PathBuf>,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

/// The options of the commands that lay an atlas over results.
#[derive(clap::Args)]
pub struct AtlasInput {
    /// A folder of synthetic or measured results, or tensors
    pub results: PathBuf,
    /// Numbered regions in the space MNI152NLin2009aSym, on any grid. A .tsv or .txt file of the same name may name them,
    /// with a number and a name on each line [default: CerebrA]
    #[arg(long, value_name = "FILE")]
    pub atlas: Option<PathBuf>,
    /// A mask of a lesion in the results' space, which adds to what was found abnormal
    #[arg(long, value_name = "MASK")]
    pub lesion: Option<PathBuf>,
    /// The layout of a file that does not name its own [default: detected]
    #[arg(long, value_enum)]
    convention: Option<Convention>,
}

impl AtlasInput {
    /// The maps that are needed, which ODFs and FODs are not.
    pub fn files(&self) -> Result<ResultFiles> {
        let files = ResultFiles::find(&self.results, &MapKind::LEADING)?;
        Ok(files.keeping(|kind| !matches!(kind, MapKind::Odf | MapKind::Fod | MapKind::Uncertainty)))
    }

    /// Every file that is read.
    pub fn paths<'a>(&'a self, files: &'a ResultFiles) -> Vec<&'a Path> {
        files.paths().chain(self.atlas.as_deref()).chain(self.lesion.as_deref()).collect()
    }

    /// The results, with the user's lesion.
    pub fn open(&self, files: &ResultFiles, progress: &Progress) -> Result<Results> {
        let options = ReadOptions { convention: self.convention, ..ReadOptions::default() };
        let mut results = Results::open(files, options, progress)?;
        if let Some(path) = &self.lesion {
            results.maps = with_lesion(&results.maps, &LesionMask::read(path, progress)?).in_file(path)?;
        }
        if let Some(space) = &results.provenance.space {
            progress
                .warn_about(&self.results, format!("these maps lie in {space}, so volumes are not the person's own"));
        }
        Ok(results)
    }
}

impl Regions {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let files = self.input.files()?;
        let inputs = self.input.paths(&files);
        if is_image_name(&self.output) {
            return Err(Error::file(&self.output, "this is the name of an image; the table's should end in .tsv"));
        }
        if let Some(both) = self.labels.as_ref().filter(|_| self.labels == self.five_tissues) {
            return Err(Error::file(both, "this is named for two outputs"));
        }
        let destination = Destination::of_file(&self.output, &inputs, self.force)?;
        for image in self.labels.iter().chain(&self.five_tissues) {
            Destination::check_file(image, &inputs, self.force)?;
        }
        let atlas = Atlas::open(self.input.atlas.as_deref(), &progress)?;
        let maps = self.input.open(&files, &progress.part(0.0, 0.3))?.maps;
        let analysis = Analysis::new(&maps, &progress.part(0.3, 0.6)).in_file(&files.main)?;
        let regions = analysis.regions(atlas, &progress.part(0.6, 1.0))?;

        let mut images = Vec::new();
        if let Some(path) = &self.labels {
            let (mut writer, name) = MapWriter::single_file(path, Convention::default(), maps.origin)?;
            writer.labels(&name, "Regions", &regions.parcellation.labels())?;
            images.push(writer.into_staged());
        }
        if let Some(path) = &self.five_tissues {
            let no_tissue = || Error::file(&self.input.results, "these results have no tissue map to make 5TT from");
            let tissues = five_tissues(&maps, analysis.warp())?.ok_or_else(no_tissue)?;
            let (mut writer, name) = MapWriter::single_file(path, Convention::default(), Origin::Synthetic)?;
            writer.five_tissues(&name, &tissues)?;
            images.push(writer.into_staged());
        }
        let mut table = destination.stage()?;
        table.write(self.output.file_name().unwrap_or_default(), |output| write!(output, "{}", regions.table))?;
        table.commit_with(images)?;
        [&self.output]
            .into_iter()
            .chain(&self.labels)
            .chain(&self.five_tissues)
            .try_for_each(|path| terminal.print_path(path))
    }
}

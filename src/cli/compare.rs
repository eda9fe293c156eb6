use std::path::{Path, PathBuf};

use super::Terminal;
use crate::compare::{Lineage, Options, Side, compare};
use crate::diffusion::{Density, Fod, Origin, Tensor};
use crate::error::{Error, InFile, Result, fail};
use crate::formats::{
    Convention, Destination, ImageFile, MapWriter, Provenance, TractFormat, Values, file_name, read_scalar,
    read_streamlines,
};
use crate::load::read_provenance;
use crate::progress::Progress;
use crate::synth::Screening;
use crate::track::compare_tractograms;
use crate::volume::Field;

/// Score tensors, ODFs, FODs or streamlines against a reference
#[derive(clap::Args)]
pub struct Compare {
    /// Tensors, ODFs, FODs, streamlines, or a folder written by `synth` or `fit`. Scores are on its grid, and thresholds on its anisotropy
    reference: PathBuf,
    /// The same kind of data, on any grid
    other: PathBuf,
    /// Score only inside this mask
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    /// Register OTHER rigidly to REFERENCE first, which is the default
    #[arg(long, conflicts_with = "no_align")]
    align: bool,
    /// Score the two where they lie
    #[arg(long)]
    no_align: bool,
    /// Score even two people's brains, or a result of `undistort` against synthetic maps
    #[arg(long)]
    no_checks: bool,
    /// Also write the scores and maps of the errors here
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// What the sidecars call the input [default: OTHER's checksum]
    #[arg(long, value_name = "TEXT", requires = "output")]
    label: Option<String>,
    /// The layout of a file that does not name its own [default: detected]
    #[arg(long, value_enum)]
    convention: Option<Convention>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Replace results that exist
    #[arg(long)]
    force: bool,
}

const SCORES_FILE: &str = "compare.json";
const FODS_FILE: &str = "fod.nii.gz";
const ERROR_MAPS: [&str; 3] = ["fa_error", "angle_error", "geodesic"];

#[derive(Default)]
struct Loaded {
    tensors: Option<Field<Tensor>>,
    odfs: Option<Field<Density>>,
    fods: Option<Field<Fod>>,
    synthetic: bool,
    lineage: Lineage,
    first_file: PathBuf,
}

impl Loaded {
    fn side(&self) -> Side<'_> {
        Side {
            tensors: self.tensors.as_ref(),
            odfs: self.odfs.as_ref(),
            fods: self.fods.as_ref(),
            lineage: self.lineage,
        }
    }

    /// An ODF has peaks too, so it can be scored against FODs.
    fn meet(&mut self, other: &Self) {
        if self.fods.is_none() && other.fods.is_some() && other.odfs.is_none() {
            self.fods = self.odfs.as_ref().map(|odfs| odfs.map(|&odf| odf.into()));
        }
    }
}

impl Compare {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        if [&self.reference, &self.other].iter().any(|path| TractFormat::of(path).is_some()) {
            return self.compare_streamlines(terminal);
        }
        let (progress, warnings) = terminal.job().recording();
        let names = [MapWriter::names_of(ERROR_MAPS), vec![SCORES_FILE.to_owned()]].concat();
        let inputs: Vec<&Path> =
            [&self.reference, &self.other].into_iter().chain(&self.mask).map(PathBuf::as_path).collect();
        let destination =
            self.output.as_ref().map(|folder| Destination::new(folder, &names, &inputs, self.force)).transpose()?;
        let mut reference = self.load(&self.reference, &self.other, &progress)?;
        let mut other = self.load(&self.other, &self.reference, &progress)?;
        other.meet(&reference);
        reference.meet(&other);
        let mask = self
            .mask
            .as_ref()
            .map(|path| read_scalar(path, &progress))
            .transpose()?
            .map(|mask| mask.map(|value| value > 0.0));
        let screening = if self.no_checks { Screening::Warn } else { Screening::Refuse };
        let options = Options { align: !self.no_align, screening };
        let (comparison, errors) =
            compare(reference.side(), other.side(), mask.as_ref(), options, &progress).in_file(&self.other)?;

        if let Some(destination) = destination {
            let origin = if reference.synthetic || other.synthetic { Origin::Synthetic } else { Origin::Measured };
            let file = &other.first_file;
            let mut provenance = Provenance::new(file, &file_name(file), "Compared with a reference", None, &warnings);
            provenance.input = self.label.unwrap_or(provenance.input);
            let mut writer = MapWriter::new(&destination, Convention::default(), origin, provenance)?;
            writer.scalar(ERROR_MAPS[0], "Anisotropy less the reference's (GFA for ODFs)", &errors.anisotropy)?;
            writer.scalar(ERROR_MAPS[1], "Angle between the principal directions, degrees", &errors.angle_degrees)?;
            writer.scalar(ERROR_MAPS[2], "Distance in the log domain", &errors.geodesic)?;
            writer.json(SCORES_FILE, &comparison)?;
            writer.commit()?;
        }
        if self.json {
            terminal.print_json(&comparison)
        } else {
            terminal.print(comparison.tables().join("\n").trim_end())
        }
    }

    fn compare_streamlines(&self, terminal: &Terminal) -> Result<()> {
        if self.align || self.mask.is_some() || self.output.is_some() {
            fail!("--align, --mask and --output are for tensors and ODFs; streamlines are compared as they lie");
        }
        let comparison = compare_tractograms(
            &read_streamlines(&self.reference)?.streamlines,
            &read_streamlines(&self.other)?.streamlines,
        );
        if self.json { terminal.print_json(&comparison) } else { terminal.print(comparison.table()) }
    }

    fn load(&self, path: &Path, opposite: &Path, progress: &Progress) -> Result<Loaded> {
        let mut files = vec![path.to_owned()];
        if path.is_dir() {
            // FODs are large, and of no use where the other folder has none.
            let is_wanted = |name: &&str| *name != FODS_FILE || !opposite.is_dir() || opposite.join(name).is_file();
            let names = ["tensor.nii.gz", "odf.nii.gz", FODS_FILE].into_iter().filter(is_wanted);
            files = names.map(|name| path.join(name)).filter(|file| file.is_file()).collect();
        }
        if files.is_empty() {
            return Err(Error::file(path, "this folder has no tensor.nii.gz or odf.nii.gz"));
        }
        let mut loaded = Loaded { first_file: files[0].clone(), ..Loaded::default() };
        for file in files {
            progress.step("Reading", 0.0)?;
            let image = ImageFile::open(&file, progress)?;
            let shape = image.header.shape_text();
            loaded.synthetic |= image.header.origin() == Origin::Synthetic;
            loaded.lineage = Lineage::of(image.header.origin(), &read_provenance(&file).unwrap_or_default());
            match image.into_values(self.convention, progress)? {
                Values::Tensors(tensors) => loaded.tensors = Some(tensors),
                Values::Odfs(series) if Fod::are_held_by(&series) => loaded.fods = Some(series.map(|&fod| fod.into())),
                Values::Odfs(odfs) => loaded.odfs = Some(odfs),
                _ => return Err(Error::file(&file, format!("expected tensors or ODFs, but this has shape {shape}"))),
            }
        }
        Ok(loaded)
    }
}

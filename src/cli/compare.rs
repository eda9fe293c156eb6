use std::path::{Path, PathBuf};

use super::Terminal;
use crate::compare::{Options, Side, compare};
use crate::error::{InFile, Result, fail};
use crate::formats::{
    Convention, Destination, MapKind, MapWriter, Provenance, ResultFiles, TractFormat, file_name, read_scalar,
    read_streamlines,
};
use crate::study::{ReadOptions, Results};
use crate::synth::Screening;
use crate::track::compare_tractograms;

/// Score tensors, ODFs, FODs or streamlines against a reference
#[derive(clap::Args)]
pub struct Compare {
    /// Tensors, ODFs, FODs, streamlines, or a folder of results. Scores are on its grid, and thresholds on its anisotropy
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
const SCORED: [MapKind; 3] = [MapKind::Tensor, MapKind::Odf, MapKind::Fod];
const ERROR_MAPS: [&str; 3] = ["fa_error", "angle_error", "geodesic"];

impl Compare {
    /// Prints the scores, and writes maps of the errors if a folder is named.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        if self.json {
            terminal.summary().want_on_failure();
        }
        if [&self.reference, &self.other].iter().any(|path| TractFormat::of(path).is_some()) {
            return self.compare_streamlines(terminal);
        }
        let (progress, warnings) = terminal.job().recording();
        let names = [MapWriter::names_of(ERROR_MAPS), vec![SCORES_FILE.to_owned()]].concat();
        let inputs: Vec<&Path> =
            [&self.reference, &self.other].into_iter().chain(&self.mask).map(PathBuf::as_path).collect();
        let destination =
            self.output.as_ref().map(|folder| Destination::new(folder, &names, &inputs, self.force)).transpose()?;
        let options = ReadOptions { convention: self.convention, ..ReadOptions::default() };
        let [reference_files, other_files] = self.files()?;
        let reference = Results::open(&reference_files, options, &progress.part(0.0, 0.0))?;
        let other = Results::open(&other_files, options, &progress.part(0.0, 0.0))?;
        let sides = [&reference, &other].map(|results| Side::new(&results.maps, &results.provenance));
        let mask = self
            .mask
            .as_ref()
            .map(|path| read_scalar(path, &progress))
            .transpose()?
            .map(|mask| mask.map(|value| value > 0.0));
        let screening = if self.no_checks { Screening::Warn } else { Screening::Refuse };
        let options = Options { align: !self.no_align, screening };
        let (comparison, errors) =
            compare(sides[0], sides[1], mask.as_ref(), options, &progress).in_file(&self.other)?;

        if let Some(destination) = destination {
            let file = &other_files.main;
            let mut provenance = Provenance::new(file, &file_name(file), "Compared with a reference", None, &warnings);
            provenance.input = self.label.unwrap_or(provenance.input);
            let mut writer = MapWriter::new(&destination, Convention::default(), errors.origin, provenance)?;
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

    /// Of the reference and of the other. A file that is named is scored alone.
    fn files(&self) -> Result<[ResultFiles; 2]> {
        let files = [ResultFiles::find(&self.reference, &SCORED)?, ResultFiles::find(&self.other, &SCORED)?];
        // FODs are large, and of no use where the other folder has none.
        let wants_fods = files.iter().all(|files| files.main_kind.is_none() || files.kinds().contains(&MapKind::Fod));
        Ok(files.map(|files| {
            let is_folder = files.main_kind.is_some();
            files.keeping(|kind| is_folder && SCORED.contains(&kind) && (kind != MapKind::Fod || wants_fods))
        }))
    }
}

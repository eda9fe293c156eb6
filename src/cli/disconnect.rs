use std::io::Write;
use std::path::PathBuf;

use super::Terminal;
use super::regions::AtlasInput;
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result};
use crate::formats::{Convention, Destination, MapWriter, Provenance, write_streamlines};
use crate::regions::{Atlas, DISCONNECTION_NOTICE, Disconnection};
use crate::study::Analysis;

const IMAGES: [&str; 2] = ["disconnection", "nodes"];
const TABLES: [&str; 2] = ["disconnected_bundles.tsv", "disconnected_regions.tsv"];
const MATRICES: [&str; 2] = ["connectome_expected.csv", "connectome_spared.csv"];
const FIBRES: [&str; 2] = ["fibres_spared.tck", "fibres_cut.tck"];

/// Say what a lesion cuts, as a typical brain of this shape would lose it
///
/// The bundle model's fibres are warped to the brain. One is cut if it runs 3 mm through a lesion other than oedema or
/// plaques. They are an atlas's, and no evidence of this person's own.
///
/// `disconnection.nii.gz` has the share of the fibres through each 2 mm voxel that are cut, and the two tables have it
/// for each bundle and region as `cut_share`. `connectome_expected.csv` and `connectome_spared.csv` count the fibres
/// between the regions of `nodes.nii.gz`, in ascending order, without and with the lesion. An end belongs to the nearest
/// region within 4 mm, as in `tck2connectome -symmetric`.
#[derive(clap::Args)]
pub struct Disconnect {
    #[command(flatten)]
    input: AtlasInput,
    /// Folder for the results; created if need be
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also write the fibres, as fibres_spared.tck and fibres_cut.tck
    #[arg(long)]
    fibres: bool,
    /// Replace results that exist
    #[arg(long)]
    force: bool,
}

impl Disconnect {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let files = self.input.files()?;
        let mut names = MapWriter::names_of(IMAGES);
        names.extend([TABLES, MATRICES, FIBRES].concat().into_iter().map(str::to_owned));
        let destination = Destination::new(&self.output, &names, &self.input.paths(&files), self.force)?;
        let atlas = Atlas::open(self.input.atlas.as_deref(), &progress)?;
        let results = self.input.open(&files, &progress.part(0.0, 0.3))?;
        let analysis = Analysis::new(&results.maps, &progress.part(0.3, 0.6)).in_file(&files.main)?;
        let regions = analysis.regions(atlas, &progress.part(0.6, 0.9))?;
        let Some(disconnection) = &regions.disconnection else {
            return Err(Error::file(
                &self.input.results,
                "nothing is known of lesions in it; give a mask with --lesion",
            ));
        };
        progress.note(if disconnection.is_any() { DISCONNECTION_NOTICE } else { "No lesion cuts any expected fibre" });

        let provenance = Provenance { method: Disconnection::METHOD.to_owned(), ..results.provenance.clone() };
        let mut writer = MapWriter::new(&destination, Convention::default(), Origin::Synthetic, provenance)?;
        writer.scalar(IMAGES[0], &Disconnection::meaning(), &disconnection.map)?;
        writer.labels(IMAGES[1], "The regions of the connectomes", &disconnection.parcellation.labels())?;
        let mut staged = writer.into_staged();
        staged.write(TABLES[0], |output| write!(output, "{}", disconnection.bundle_table()))?;
        staged.write(TABLES[1], |output| write!(output, "{}", regions.table))?;
        staged.write(MATRICES[0], |output| disconnection.write_expected(output))?;
        staged.write(MATRICES[1], |output| disconnection.write_spared(output))?;
        if self.fibres {
            let mut groups = [Vec::new(), Vec::new()];
            for (points, is_cut) in disconnection.fibres.map(|points, is_cut| (points.to_vec(), is_cut)) {
                groups[usize::from(is_cut)].push(points);
            }
            for (name, fibres) in FIBRES.iter().zip(groups) {
                staged.write_with(name, |path| write_streamlines(path, &fibres, Origin::Synthetic, None))?;
            }
        }
        // The fibres of an earlier run would pass for this one's.
        staged.commit_without(&FIBRES.map(PathBuf::from))?;
        terminal.print_path(&self.output)
    }
}

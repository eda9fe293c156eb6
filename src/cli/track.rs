use std::path::PathBuf;

use super::Terminal;
use crate::diffusion::{Density, Origin, odf_contrast, tissue_contrast};
use crate::error::{Error, InFile, Result};
use crate::formats::{Convention, Destination, ImageFile, TractFormat, Values, read_scalar, write_streamlines};
use crate::load::expand_result_folder;
use crate::model::standard_template;
use crate::register::Anatomy;
use crate::synth::{Screening, find_anatomy};
use crate::track::{Bundle, Directions, Seeding, Tracker};

/// Trace streamlines through tensors or ODFs
#[derive(clap::Args)]
pub struct Track {
    /// Tensors or ODFs, synthetic or measured
    field: PathBuf,
    /// A .tck or .trk file
    #[arg(short, long, value_name = "TRACTS")]
    output: PathBuf,
    /// Keep only one named bundle
    #[arg(long, value_enum, value_name = "NAME")]
    bundle: Option<Bundle>,
    /// A T1w in the field's space, by which to place the bundle's regions [default: the field itself]
    #[arg(long, value_name = "FILE", requires = "bundle")]
    t1: Option<PathBuf>,
    /// The random seed
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The most starting points; there are two per white-matter voxel up to this
    #[arg(long, value_name = "N", default_value_t = Seeding::USUAL_LIMIT, value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=5_000_000))]
    max_seeds: usize,
    /// The layout of a file that does not name its own [default: detected]
    #[arg(long, value_enum)]
    convention: Option<Convention>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

impl Track {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        TractFormat::for_writing(&self.output)?;
        Destination::check_file(&self.output, &[&self.field], self.force)?;
        let path = expand_result_folder(&self.field).remove(0);
        let image = ImageFile::open(&path, &progress)?;
        let (origin, shape): (Origin, _) = (image.header.origin(), image.header.shape_text());
        let own_anatomy = self.bundle.is_some() && self.t1.is_none();
        let (directions, contrast) = match image.into_values(self.convention, &progress)? {
            Values::Tensors(tensors) => (
                Directions::of_tensors(&tensors),
                own_anatomy.then(|| (tissue_contrast(&tensors), tensors.support.mask())),
            ),
            Values::Odfs(densities) => {
                let odfs = densities.map(Density::root);
                (Directions::of_odfs(&odfs), own_anatomy.then(|| (odf_contrast(&odfs), odfs.support.mask())))
            }
            _ => return Err(Error::file(&path, format!("expected tensors or ODFs, but this has shape {shape}"))),
        };

        let registering = progress.part(0.0, 0.5);
        let anatomy = match (&self.t1, contrast) {
            (Some(t1), _) => Some(
                find_anatomy(
                    &read_scalar(t1, &progress)?,
                    None,
                    &standard_template(&progress)?,
                    Screening::Refuse,
                    &registering,
                )
                .in_file(t1)?,
            ),
            (None, Some((image, mask))) => {
                Some(Anatomy::find(&image, Some(&mask), &standard_template(&progress)?, &registering).in_file(&path)?)
            }
            (None, None) => None,
        };
        let filter =
            self.bundle.zip(anatomy.as_ref()).map(|(bundle, anatomy)| bundle.filter(&anatomy.template_from_subject));
        let tracker = Tracker {
            directions: &directions,
            seeding: Seeding::WhiteMatter { at_most: self.max_seeds },
            random_seed: self.seed,
        };
        let streamlines =
            tracker.run(|points| filter.as_ref().is_none_or(|belongs| belongs(points)), &progress.part(0.5, 1.0))?;
        if streamlines.is_empty() {
            progress.warn("no streamline was found");
        }
        write_streamlines(&self.output, &streamlines, origin, Some(directions.grid()))?;
        progress.note(format!("{} streamlines", streamlines.len()));
        terminal.print_path(&self.output)
    }
}

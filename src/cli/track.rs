use std::path::PathBuf;

use clap::ValueEnum;
use clap::builder::PossibleValuesParser;
use glam::Vec3;

use super::Terminal;
use crate::diffusion::{Density, Origin, odf_contrast, tissue_contrast};
use crate::error::{Error, InFile, Result};
use crate::formats::{Convention, Destination, ImageFile, StreamlineWriter, TractFormat, Values, read_scalar};
use crate::load::expand_result_folder;
use crate::model::{Model, standard_template};
use crate::register::Anatomy;
use crate::synth::Anatomist;
use crate::track::{Bundle, Directions, Seeding, Tracker};

/// Trace streamlines through tensors or ODFs
#[derive(clap::Args)]
pub struct Track {
    /// Tensors or ODFs, synthetic or measured
    field: PathBuf,
    /// A .tck or .trk file
    #[arg(short, long, value_name = "TRACTS")]
    output: PathBuf,
    /// Keep only one named bundle; `all` writes each, as TRACTS with its name added
    #[arg(long, value_name = "NAME", value_parser = bundle_names())]
    bundle: Option<String>,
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
        let outputs = self.outputs();
        outputs.iter().try_for_each(|(_, path)| Destination::check_file(path, &[&self.field], self.force))?;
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
            (Some(t1), _) => {
                let (head, model) = (read_scalar(t1, &progress)?, Model::builtin()?);
                Some(Anatomist::of(&model).find_unaided(&head, &registering).in_file(t1)?)
            }
            (None, Some((image, mask))) => {
                Some(Anatomy::find(&image, Some(&mask), &standard_template(&progress)?, &registering).in_file(&path)?)
            }
            (None, None) => None,
        };
        let tracker = Tracker {
            directions: &directions,
            seeding: Seeding::WhiteMatter { at_most: self.max_seeds },
            random_seed: self.seed,
        };
        let filter = |bundle: &Option<Bundle>| Some((*bundle)?.filter(&anatomy.as_ref()?.template_from_subject));
        let filters: Vec<_> = outputs.iter().map(|(bundle, _)| filter(bundle)).collect();
        let passes = |index: usize, points: &[Vec3]| filters[index].as_ref().is_none_or(|belongs| belongs(points));
        let writer = |(_, path): &(_, PathBuf)| StreamlineWriter::new(path, origin, directions.grid());
        let mut writers = outputs.iter().map(writer).collect::<Result<Vec<_>>>()?;
        let wanted = |points: &[Vec3]| (0..outputs.len()).any(|index| passes(index, points));
        tracker.for_each(wanted, &progress.part(0.5, 1.0), |points| {
            (0..writers.len()).filter(|&index| passes(index, &points)).try_for_each(|index| writers[index].add(&points))
        })?;
        for (writer, (_, path)) in writers.into_iter().zip(&outputs) {
            match writer.finish()? {
                0 => progress.warn_about(path, "no streamline was found"),
                count => progress.note(format!("{count} streamlines")),
            }
            terminal.print_path(path)?;
        }
        Ok(())
    }

    /// Each file to write, with its bundle; `None` for the whole brain.
    fn outputs(&self) -> Vec<(Option<Bundle>, PathBuf)> {
        if self.bundle.as_deref() != Some(ALL) {
            return vec![(
                self.bundle.as_ref().and_then(|name| Bundle::from_str(name, false).ok()),
                self.output.clone(),
            )];
        }
        let named = |bundle: &Bundle| {
            let mut name = self.output.file_stem()?.to_owned();
            name.push(format!("_{}", bundle.to_possible_value()?.get_name()));
            Some((Some(*bundle), self.output.with_file_name(name).with_added_extension(self.output.extension()?)))
        };
        Bundle::value_variants().iter().filter_map(named).collect()
    }
}

const ALL: &str = "all";

fn bundle_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Bundle::value_variants().iter().filter_map(Bundle::to_possible_value).chain([ALL.into()]))
}

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::builder::PossibleValuesParser;

use super::Terminal;
use crate::diffusion::DiffusionMaps;
use crate::error::{Error, InFile, Result};
use crate::formats::{
    Convention, Destination, StreamlineWriter, TractFormat, read_lesion, read_scalar, write_atomically,
    write_streamlines,
};
use crate::model::{Model, standard_template};
use crate::progress::Progress;
use crate::synth::Anatomist;
use crate::track::{Algorithm, Bundle, BundleMap, Inputs, Method, Seeding, Tractography, bundle_table, with_lesion};

const ALL: &str = "all";

/// Trace streamlines, or named bundles, through tensors, ODFs or FODs
#[derive(clap::Args)]
pub struct Track {
    /// Tensors, ODFs or FODs, synthetic or measured; or a folder of results
    field: PathBuf,
    /// The streamline file, in the format that its name ends in
    #[arg(short, long, value_name = "TRACTS", required_unless_present = "table")]
    output: Option<PathBuf>,
    /// Trace only named bundles. `all`, or several with commas between, writes each as TRACTS with its name added
    #[arg(long, value_name = "NAME", value_parser = bundle_names(), value_delimiter = ',')]
    bundle: Vec<String>,
    /// Write each bundle's size, mean FA and MD, and share in a lesion, as tab-separated values
    #[arg(long, value_name = "FILE.tsv", requires = "bundle")]
    table: Option<PathBuf>,
    /// [default: probabilistic for bundles, and otherwise deterministic]
    #[arg(long, value_enum)]
    algorithm: Option<Algorithm>,
    /// A mask of a lesion in the field's space, which adds to what was found abnormal. Synthetic streamlines stop at it
    #[arg(long, value_name = "MASK")]
    lesion: Option<PathBuf>,
    /// Shares of fluid, grey and white matter in the field's space [default: tissue.nii.gz beside the field]
    #[arg(long, value_name = "FILE")]
    tissue: Option<PathBuf>,
    /// Use no tissue map, even if there is one beside the field
    #[arg(long, conflicts_with = "tissue")]
    no_tissue: bool,
    /// A T1w in the field's space, by which to place the bundles [default: the maps themselves]
    #[arg(long, value_name = "FILE", requires = "bundle")]
    t1: Option<PathBuf>,
    /// The random seed
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The most starting points, in the whole brain or in each bundle
    #[arg(long, value_name = "N", default_value_t = Seeding::USUAL_LIMIT, value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=5_000_000))]
    max_seeds: usize,
    /// The layout of a file that does not name its own [default: detected]
    #[arg(long, value_enum)]
    convention: Option<Convention>,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

impl Track {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let mut inputs = Inputs::find(&self.field)?;
        if self.no_tissue || self.tissue.is_some() {
            inputs = inputs.with_tissue(self.tissue.clone());
        }
        let bundles = self.bundles();
        self.check_outputs(&bundles, &inputs)?;
        let lesion = self.lesion.as_ref().map(|path| read_lesion(path, &progress)).transpose()?;
        // Tensors give the table its FA and MD, and place bundles better than ODFs or FODs do.
        let with_tensors = self.table.is_some() || (!bundles.is_empty() && inputs.tissue.is_none());
        let (mut maps, source) = inputs.read(self.convention, with_tensors, &progress.part(0.0, 0.2))?;
        if let Some((path, mask)) = self.lesion.as_ref().zip(lesion) {
            maps = with_lesion(&maps, &mask).in_file(path)?;
        }
        let tractography = Tractography::new(&maps, Some(source))?.with_most_bundle_seeds(self.max_seeds);

        let method = Method { algorithm: self.algorithm, random_seed: self.seed };
        if let Some(path) = self.output.as_ref().filter(|_| bundles.is_empty()) {
            let mut writer = StreamlineWriter::new(path, maps.origin, &maps.support.grid)?;
            let seeding = Seeding::WhiteMatter { at_most: self.max_seeds };
            tractography.for_each(seeding, method, &progress.part(0.2, 1.0), |points| writer.add(&points))?;
            match writer.finish()? {
                0 => progress.warn_about(path, "no streamline was found"),
                count => progress.note(format!("{count} streamlines")),
            }
            return terminal.print_path(path);
        }

        let map = self.bundle_map(&maps, &inputs.field, &progress.part(0.2, 0.4))?;
        let mut rows = Vec::new();
        for (index, &bundle) in bundles.iter().enumerate() {
            let progress = progress.part(0.4, 1.0).share(index, bundles.len());
            let traced = tractography.bundle(&map, bundle, method, &progress)?;
            match traced.row.caution() {
                Some(caution) => progress.warn(caution),
                None => progress.note(format!("{}: {} streamlines", bundle.title(), traced.row.streamlines)),
            }
            if let Some(path) = self.path_of(bundle) {
                write_streamlines(&path, &traced.streamlines, maps.origin, Some(&maps.support.grid))?;
                terminal.print_path(&path)?;
            }
            rows.push(traced.row);
        }
        if let Some(path) = &self.table {
            write_atomically(path, |output| output.write_all(bundle_table(&rows, maps.origin).as_bytes()))?;
            terminal.print_path(path)?;
        }
        Ok(())
    }

    fn bundles(&self) -> Vec<Bundle> {
        let is_named = |bundle: &Bundle| self.bundle.iter().any(|name| name == ALL || name == bundle.name());
        Bundle::all().iter().copied().filter(is_named).collect()
    }

    fn path_of(&self, bundle: Bundle) -> Option<PathBuf> {
        let output = self.output.as_ref()?;
        if self.bundle == [bundle.name()] {
            return Some(output.clone());
        }
        let mut name = output.file_stem()?.to_owned();
        name.push(format!("_{}", bundle.name()));
        Some(output.with_file_name(name).with_added_extension(output.extension()?))
    }

    fn check_outputs(&self, bundles: &[Bundle], inputs: &Inputs) -> Result<()> {
        let mut outputs: Vec<PathBuf> = bundles.iter().filter_map(|&bundle| self.path_of(bundle)).collect();
        if let Some(output) = &self.output {
            TractFormat::for_writing(output)?;
            outputs.extend(bundles.is_empty().then(|| output.clone()));
        }
        if let Some(table) = &self.table {
            if TractFormat::of(table).is_some() {
                return Err(Error::file(
                    table,
                    "this is the name of a streamline file; the table's should end in .tsv",
                ));
            }
            outputs.push(table.clone());
        }
        let given = [&self.lesion, &self.t1].into_iter().flatten().map(PathBuf::as_path);
        let inputs: Vec<&Path> = inputs.paths().chain(given).collect();
        outputs.iter().try_for_each(|path| Destination::check_file(path, &inputs, self.force))
    }

    fn bundle_map(&self, maps: &DiffusionMaps, field: &Path, progress: &Progress) -> Result<BundleMap> {
        let Some(t1) = &self.t1 else {
            return BundleMap::find(maps, &standard_template()?, progress).in_file(field);
        };
        let (head, model) = (read_scalar(t1, progress)?, Model::builtin()?);
        BundleMap::from_warp(&Anatomist::of(&model).find_unaided(&head, progress).in_file(t1)?.template_from_subject)
    }
}

fn bundle_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Bundle::all().iter().map(|bundle| bundle.name()).chain([ALL]))
}

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::builder::PossibleValuesParser;

use super::Terminal;
use crate::diffusion::DiffusionMaps;
use crate::error::{Error, InFile, Result};
use crate::formats::{
    Convention, Destination, LesionMask, MapKind, ResultFiles, StreamlineWriter, TractFormat, read_scalar,
    write_streamlines,
};
use crate::model::{Model, standard_template};
use crate::progress::Progress;
use crate::study::{ReadOptions, Results};
use crate::synth::Preprocessor;
use crate::track::{
    Algorithm, Bundle, BundleMap, Method, Profiler, Seeding, Tractography, bundle_table, profile_table, with_lesion,
};

const ALL: &str = "all";

/// Trace streamlines, or named bundles, through tensors, ODFs or FODs
#[derive(clap::Args)]
pub struct Track {
    /// Tensors, ODFs or FODs, synthetic or measured; or a folder of results
    field: PathBuf,
    /// The streamline file, in the format that its name ends in
    #[arg(short, long, value_name = "TRACTS", required_unless_present_any = ["bundle", "table", "profiles"])]
    output: Option<PathBuf>,
    /// Trace only named bundles. `all`, or several with commas between, writes each as TRACTS with its name added.
    /// With no file to write, it only says what was found
    #[arg(long, value_name = "NAME", value_parser = bundle_names(), value_delimiter = ',')]
    bundle: Vec<String>,
    /// Write each bundle's size, mean FA and MD, and share in a lesion, as tab-separated values
    #[arg(long, value_name = "FILE.tsv", requires = "bundle")]
    table: Option<PathBuf>,
    /// Write the mean FA and MD at 100 nodes along each bundle, with the nodes' world positions. In everyone, a bundle's
    /// nodes run the same way: upwards, forwards, or sideways from the midline or the left
    #[arg(long, value_name = "FILE.tsv", requires = "bundle")]
    profiles: Option<PathBuf>,
    /// [default: probabilistic for bundles, and otherwise deterministic]
    #[arg(long, value_enum)]
    algorithm: Option<Algorithm>,
    /// A mask of a lesion in the field's space, which adds to what was found abnormal. Synthetic streamlines stop at it, unless it labels oedema
    #[arg(long, value_name = "MASK")]
    lesion: Option<PathBuf>,
    /// Shares of fluid, grey and white matter in the field's space [default: tissue.nii.gz beside the field]
    #[arg(long, value_name = "FILE")]
    tissue: Option<PathBuf>,
    /// Use no tissue map, even if there is one beside the field
    #[arg(long, conflicts_with = "tissue")]
    no_tissue: bool,
    /// A T1w in the field's space, by which to place the bundles [default: the results' own warp, or the maps]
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

/// Where the streamline files go, and the tables.
struct Outputs {
    tracts: Option<Destination>,
    table: Option<Destination>,
    profiles: Option<Destination>,
}

impl Track {
    /// Traces the whole brain or the named bundles, writes what was asked for and prints the paths.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let bundles = self.bundles();
        let inputs = self.inputs(!bundles.is_empty())?;
        let outputs = self.outputs(&bundles, &inputs)?;
        let lesion = self.lesion.as_ref().map(|path| LesionMask::read(path, &progress)).transpose()?;
        let options =
            ReadOptions { convention: self.convention, takes_peaks: true, tissue_is_given: self.tissue.is_some() };
        let (Results { mut maps, .. }, source) = Results::open_with_source(&inputs, options, &progress.part(0.0, 0.2))?;
        if let Some((path, mask)) = self.lesion.as_ref().zip(lesion) {
            maps = with_lesion(&maps, &mask).in_file(path)?;
        }
        let tractography = Tractography::new(&maps, source)?.with_most_bundle_seeds(self.max_seeds);

        let method = Method { algorithm: self.algorithm, random_seed: self.seed };
        if let Some((path, destination)) = self.output.as_ref().zip(outputs.tracts.as_ref())
            && bundles.is_empty()
        {
            let trace = |path: &Path| {
                let mut writer = StreamlineWriter::new(path, maps.origin, &maps.mask_index.grid)?;
                let seeding = Seeding::WhiteMatter { at_most: self.max_seeds };
                tractography.for_each(seeding, method, &progress.part(0.2, 1.0), |points| writer.add(&points))?;
                writer.finish()
            };
            let count = destination.write_file(path, trace)?;
            terminal.summary().set("streamlines", count);
            match count {
                0 => progress.warn_about(path, "no streamline was found"),
                count => progress.note(format!("{count} streamlines")),
            }
            return terminal.print_path(path);
        }

        let map = self.bundle_map(&maps, &inputs.main, &progress.part(0.2, 0.4))?;
        let mut tracts = outputs.tracts.as_ref().map(Destination::stage).transpose()?;
        let profiler = match (&self.profiles, &maps.tensors) {
            (None, _) => None,
            (Some(_), Some(tensors)) => Some(Profiler::new(tensors)?),
            (Some(_), None) => {
                return Err(Error::file(&inputs.main, "profiles need tensors, and there are none with it"));
            }
        };
        let mut rows = Vec::new();
        let mut profiles = Vec::new();
        for (index, &bundle) in bundles.iter().enumerate() {
            let progress = progress.part(0.4, 1.0).share(index, bundles.len());
            let traced = tractography.bundle(&map, bundle, method, &progress)?;
            match traced.row.caution() {
                Some(caution) => progress.warn(caution),
                None => progress.note(format!("{}: {} streamlines", bundle.title(), traced.row.streamlines)),
            }
            if let Some((tracts, name)) = tracts.as_mut().zip(self.name_of(bundle)) {
                let grid = Some(&maps.mask_index.grid);
                tracts.write_with(name, |path| write_streamlines(path, &traced.streamlines, maps.origin, grid))?;
            }
            profiles.extend(profiler.as_ref().map(|profiler| profiler.profile(&map, bundle, &traced.streamlines)));
            rows.push(traced.row);
        }
        let mut parts = Vec::from_iter(tracts);
        for (destination, path, text) in [
            (&outputs.table, &self.table, bundle_table(&rows, maps.origin)),
            (&outputs.profiles, &self.profiles, profile_table(&profiles, maps.origin).to_string()),
        ] {
            if let Some((destination, name)) = destination.as_ref().zip(path.as_deref().and_then(Path::file_name)) {
                let mut table = destination.stage()?;
                table.write(name, |output| output.write_all(text.as_bytes()))?;
                parts.push(table);
            }
        }
        let mut parts = parts.into_iter();
        if let Some(first) = parts.next() {
            first.commit_with(parts)?;
        }
        let paths =
            bundles.iter().filter_map(|&bundle| Some(self.output.as_ref()?.with_file_name(self.name_of(bundle)?)));
        paths.chain(self.table.clone()).chain(self.profiles.clone()).try_for_each(|path| terminal.print_path(&path))
    }

    /// The field, and the maps that tracking needs besides. A folder's FODs come first, then its tensors and its ODFs.
    fn inputs(&self, traces_bundles: bool) -> Result<ResultFiles> {
        let mut files = ResultFiles::find(&self.field, &[MapKind::Fod, MapKind::Tensor, MapKind::Odf])?;
        files.others.extend(self.tissue.clone().map(|tissue| (MapKind::Tissue, tissue)));
        let with_tissue = !self.no_tissue && files.others.contains_key(&MapKind::Tissue);
        // Tensors give the table its FA and MD, and place bundles better than ODFs or FODs do.
        let with_tensors = self.table.is_some() || self.profiles.is_some() || (traces_bundles && !with_tissue);
        Ok(files.keeping(|kind| match kind {
            MapKind::Tissue => with_tissue,
            MapKind::Tensor => with_tensors,
            kind if MapKind::WARPS.contains(&kind) => traces_bundles,
            kind => matches!(kind, MapKind::Abnormality | MapKind::Lesion),
        }))
    }

    fn bundles(&self) -> Vec<Bundle> {
        let is_named = |bundle: &Bundle| self.bundle.iter().any(|name| name == ALL || name == bundle.name());
        Bundle::all().iter().copied().filter(is_named).collect()
    }

    /// The name of a bundle's file.
    fn name_of(&self, bundle: Bundle) -> Option<PathBuf> {
        let output = self.output.as_ref()?;
        if self.bundle == [bundle.name()] {
            return output.file_name().map(PathBuf::from);
        }
        let mut name = output.file_stem()?.to_owned();
        name.push(format!("_{}", bundle.name()));
        Some(PathBuf::from(name).with_added_extension(output.extension()?))
    }

    fn outputs(&self, bundles: &[Bundle], inputs: &ResultFiles) -> Result<Outputs> {
        let given = [&self.lesion, &self.t1].into_iter().flatten().map(PathBuf::as_path);
        let inputs: Vec<&Path> = inputs.paths().chain(given).collect();
        let for_tracts = |output: &Path| {
            TractFormat::for_writing(output)?;
            let names: Vec<PathBuf> = bundles.iter().filter_map(|&bundle| self.name_of(bundle)).collect();
            match output.parent() {
                Some(folder) if !names.is_empty() => Destination::new(folder, &names, &inputs, self.force),
                _ => Destination::of_file(output, &inputs, self.force),
            }
        };
        let for_table = |table: &Path| match TractFormat::of(table) {
            Some(_) => Err(Error::file(table, "this is the name of a streamline file; the table's should end in .tsv")),
            None => Destination::of_file(table, &inputs, self.force),
        };
        if let Some(both) = self.table.as_ref().filter(|_| self.table == self.profiles) {
            return Err(Error::file(both, "this is named for two tables"));
        }
        Ok(Outputs {
            tracts: self.output.as_deref().map(for_tracts).transpose()?,
            table: self.table.as_deref().map(for_table).transpose()?,
            profiles: self.profiles.as_deref().map(for_table).transpose()?,
        })
    }

    fn bundle_map(&self, maps: &DiffusionMaps, field: &Path, progress: &Progress) -> Result<BundleMap> {
        let Some(t1) = &self.t1 else {
            return BundleMap::find(maps, &standard_template()?, progress).in_file(field);
        };
        let head = read_scalar(t1, progress)?;
        let model = Model::builtin()?;
        BundleMap::from_warp(&Preprocessor::of(&model).find_unaided(&head, progress).in_file(t1)?.template_from_subject)
    }
}

fn bundle_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Bundle::all().iter().map(|bundle| bundle.name()).chain([ALL]))
}

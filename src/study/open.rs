//! Opening any files or result folders, and sorting what they hold into a study.

use std::path::{Path, PathBuf};

use super::caption::caption_of;
use super::joining::not_of_t1;
use super::{Arrangement, Change, DataSet, DiffusionScan, Pose, ReadOptions, Results, Scan, ShownSeries, Study};
use crate::compare::require_one_patient;
use crate::diffusion::{Origin, tissue_contrast};
use crate::error::{Error, InFile, Result, plain_text};
use crate::fit::add_fods;
use crate::formats::{
    AxisCodes, Content, Convention, DwiFiles, Identity, ImageFile, MapKind, Provenance, ResultFiles, TractFormat,
    file_name, read_streamlines,
};
use crate::load::{layers_in, layers_where};
use crate::progress::Progress;
use crate::render::{Data, Layer, Role};
use crate::warning::Warning;

/// What one file or one folder of results holds.
pub struct Loaded {
    /// Safe to show and to record: never a DICOM path.
    pub name: String,
    pub origin: Origin,
    pub layers: Vec<Layer>,
    /// As the user gave it.
    file: PathBuf,
    identity: Option<Identity>,
    warnings: Vec<Warning>,
    /// For a folder of results, or a raw diffusion scan that has been fitted. Its layers are those above.
    set: Option<DataSet>,
}

/// What some files add to a study.
#[derive(Default)]
pub struct Opened {
    pub t1: Option<Scan>,
    t1_file: Option<PathBuf>,
    t1_caption: Vec<String>,
    pub(super) t1_axes: Option<AxisCodes>,
    pub(super) identities: Vec<Identity>,
    /// Why it is taken for another person's than the study, which has nothing of that person to replace.
    pub stranger: Option<&'static str>,
    /// The study's own sets, by their index, where they have to move onto this T1w.
    pub(super) moved: Vec<(usize, DataSet)>,
    pub(super) pose: Option<Pose>,
    /// The T1w that was open already, with a lesion mask that has come since.
    with_lesion: Option<Scan>,
    pub sets: Vec<DataSet>,
    pub(super) loose: Vec<(Layer, PathBuf)>,
    /// Further scans, which lie on the T1w.
    pub(super) series: Vec<Layer>,
}

/// Reads files and result folders. `series` picks among the series of a DICOM folder. FODs are the largest file
/// of a result folder and the slowest fit of a raw scan, so those give them only `with_fods`.
pub fn load_all(
    paths: &[PathBuf],
    series: Option<u32>,
    convention: Option<Convention>,
    with_fods: bool,
    progress: &Progress,
) -> Result<Vec<Loaded>> {
    let mut all: Vec<Loaded> = Vec::new();
    for (index, file) in paths.iter().enumerate() {
        let loaded = load(file, series, convention, with_fods, &progress.share(index, paths.len()))?;
        for other in &all {
            require_one_patient(loaded.identity.as_ref(), other.identity.as_ref(), &other.name).in_file(file)?;
        }
        if !loaded.layers.is_empty() {
            all.push(loaded);
        }
    }
    Ok(all)
}

/// Whether a file would be taken for a T1w, if only it said which side is which.
pub fn is_unoriented_t1(path: &Path) -> bool {
    let image = ImageFile::open_as_stored(path, None, &Progress::silent());
    let Some(image) = image.ok().filter(|image| !image.header.is_oriented) else { return false };
    let name = image.name.clone();
    image.into_scalar().is_ok_and(|image| Role::of_scalar_file(&name, &image) == Role::T1 && !is_mask(&image.data))
}

fn load(
    path: &Path,
    series: Option<u32>,
    convention: Option<Convention>,
    with_fods: bool,
    progress: &Progress,
) -> Result<Loaded> {
    progress.step("Reading", 0.0)?;
    let (progress, warnings) = progress.recording();
    let loaded = |name: String, origin, layers, identity, set| {
        Ok(Loaded { name, origin, layers, file: path.into(), identity, warnings: warnings.all(), set })
    };
    if ResultFiles::is_folder(path) {
        let files = ResultFiles::find(path, &MapKind::LEADING)?.keeping(|kind| with_fods || kind != MapKind::Fod);
        let results = Results::open(&files, ReadOptions { convention, ..ReadOptions::default() }, &progress)?;
        let set = DataSet::of_maps("", &results.maps, results.provenance);
        return loaded(plain_text(&file_name(&files.main)), set.origin, set.layers.clone(), None, Some(set));
    }
    if TractFormat::of(path).is_some() {
        let file = read_streamlines(path)?;
        let name = plain_text(&path.file_name().unwrap_or_default().to_string_lossy());
        let layers = Layer::all_of(&name, Data::Tracts(file.streamlines.into()), file.origin);
        return loaded(name, file.origin, layers, None, None);
    }
    let image = ImageFile::open_series(path, series, &progress)?;
    let name = image.name.clone();
    let origin = image.origin();
    let identity = image.identity.clone();
    if image.content() != Content::Dwi {
        return loaded(name, origin, layers_in(image, convention, &progress)?, identity, None);
    }
    let scan = DiffusionScan::read(DwiFiles::of(&image), image, &progress.part(0.0, 0.4))?;
    let mut results = scan.fit(true, &progress.part(0.4, 0.7))?;
    if with_fods {
        // A scan that cannot be deconvolved still has tensors to show.
        match add_fods(&mut results.maps, &scan.dwi, &progress.part(0.7, 1.0)) {
            Ok(()) => {}
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(error) => progress.note(format!("{name} gives no FODs: {error}")),
        }
    }
    // A fit takes seconds to repeat from its scan, so closing it loses nothing.
    let set = DataSet { dwi: Some(scan.files), unsaved: false, ..DataSet::of_results("", results) };
    loaded(name, origin, set.layers.clone(), identity, Some(set))
}

impl Loaded {
    pub(super) fn into_set(self) -> DataSet {
        let name = match self.origin {
            Origin::Synthetic => format!("Synthetic: {}", self.name),
            Origin::Measured => format!("Measured: {}", self.name),
            Origin::Unknown => self.name,
        };
        let set = self.set.unwrap_or_else(|| {
            let mut set = DataSet::new("", self.origin, Provenance::of_image(&self.file).unwrap_or_default());
            set.adopt(self.layers);
            set
        });
        DataSet { name, origin: self.origin, caption: caption_of(&self.file), files: vec![self.file], ..set }
    }

    /// Whether it is another map of the same result.
    fn belongs_in(&self, set: &DataSet) -> bool {
        let (Some(own), Some(other)) = (self.layers.last(), set.layers.first()) else { return false };
        let on_same_grid = own.data.grid().zip(other.data.grid()).is_some_and(|(a, b)| a.matches(b));
        on_same_grid && self.set.is_none() && set.origin == self.origin && set.layer(own.role).is_none()
    }
}

impl Opened {
    /// `study` is what they will join.
    pub fn read(paths: &[PathBuf], study: &Study, progress: &Progress) -> Result<Self> {
        Self::default().joining(paths, study, progress)
    }

    /// The same, after a T1w that records no orientation, and whose axes the user has stated.
    pub fn read_oriented(
        t1: &Path,
        axes: AxisCodes,
        others: &[PathBuf],
        study: &Study,
        progress: &Progress,
    ) -> Result<Self> {
        Self::read_t1(t1, Some(axes), progress)?.joining(others, study, progress)
    }

    /// Just a T1w, which is not prepared yet. With no `axes` it is laid as it is stored.
    pub(super) fn read_t1(file: &Path, axes: Option<AxisCodes>, progress: &Progress) -> Result<Self> {
        let mut scan = Scan::read(progress, |progress| match axes {
            Some(_) => ImageFile::open_oriented(file, None, axes, progress),
            None => ImageFile::open_as_stored(file, None, progress),
        })?;
        let identities = Vec::from_iter(scan.identity.clone());
        if let Some(axes) = axes {
            scan.warn(
                &format!("the T1w records no orientation; left and right rest on its being stated as {axes}"),
                progress,
            );
        }
        Ok(Self { t1: Some(scan), t1_file: Some(file.to_owned()), t1_axes: axes, identities, ..Self::default() })
    }

    fn joining(self, paths: &[PathBuf], study: &Study, progress: &Progress) -> Result<Self> {
        let opened = self.with_files(paths, study, &progress.part(0.0, 0.6))?;
        let opened = opened.with_series(study, &progress.part(0.6, 0.7))?;
        let mut opened = opened.matched_with(study, &progress.part(0.7, 0.95))?;
        if opened.stranger.is_some() && opened.t1.is_none() {
            // It will stand alone, with neither the study's T1w nor its pose.
            opened.with_lesion = None;
            opened.series.clear();
            opened.find_pose(&Study::default(), &progress.part(0.95, 1.0))?;
        }
        Ok(opened)
    }

    /// Sorts in what the files hold, whoever's it is.
    pub(super) fn with_files(self, paths: &[PathBuf], study: &Study, progress: &Progress) -> Result<Self> {
        let mut opened = self;
        let mut mask = None;
        let mut all = load_all(paths, None, None, true, &progress.part(0.0, 0.6))?;
        // The first scan is taken for the T1w.
        all.sort_by_key(|loaded| is_name_of_other_contrast(&loaded.name));
        for mut loaded in all {
            opened.identities.extend(loaded.identity.clone());
            let role = loaded.layers[0].role;
            let data = loaded.layers[0].data.clone();
            let is_lesion = matches!(role, Role::T1 | Role::Map) && is_lesion_name(&loaded.name);
            match (data, opened.sets.iter_mut().find(|set| loaded.belongs_in(set))) {
                (Data::Image(image), _) if is_lesion && mask.is_none() && is_mask(&image.data) => mask = Some(loaded),
                (Data::Image(image), _) if role == Role::T1 && opened.t1.is_none() => {
                    let mut scan = Scan::new(&loaded.name, &loaded.file, image, loaded.warnings);
                    scan.identity = loaded.identity;
                    opened.t1 = Some(scan);
                    opened.t1_file = Some(loaded.file);
                }
                (_, Some(set)) => {
                    // Beside other maps, a file of FODs is only that.
                    if loaded.layers.iter().any(|layer| layer.role == Role::Fods) {
                        loaded.layers.retain(|layer| layer.role == Role::Fods);
                    }
                    set.adopt(loaded.layers);
                    if !set.files.contains(&loaded.file) {
                        set.files.push(loaded.file);
                    }
                }
                (Data::Image(_) | Data::Tracts(_), None) => opened.add_loose(loaded),
                (_, None) => opened.sets.push(loaded.into_set()),
            }
        }
        if let Some(mask) = mask {
            if opened.t1.is_none() {
                opened.with_lesion = study.t1.clone();
            }
            match opened.t1.as_mut().or(opened.with_lesion.as_mut()) {
                Some(scan) => {
                    scan.open_lesion(&mask.file, progress)?;
                    progress.note(format!("{} is taken as the lesion mask", mask.name));
                }
                None => opened.add_loose(mask),
            }
        }
        opened.prepared(study, &progress.part(0.6, 1.0))
    }

    /// A T1w in memory, from `file` unless it is the sample, and perhaps results of it that are saved in a folder.
    pub fn of_scan(
        scan: Scan,
        file: Option<PathBuf>,
        saved: Option<(Results, PathBuf)>,
        progress: &Progress,
    ) -> Result<Self> {
        let set = |(results, folder)| DataSet {
            unsaved: false,
            files: vec![folder],
            ..DataSet::of_results("Synthetic", results)
        };
        let opened = Self { t1: Some(scan), t1_file: file, sets: Vec::from_iter(saved.map(set)), ..Self::default() };
        opened.prepared(&Study::default(), progress)
    }

    pub(super) fn of_series(layer: Layer, identities: Vec<Identity>) -> Self {
        Self { series: vec![layer], identities, ..Self::default() }
    }

    /// Whether it brings a lesion mask for the T1w that is open.
    pub fn replaces_mask(&self) -> bool {
        self.with_lesion.is_some()
    }

    fn add_loose(&mut self, loaded: Loaded) {
        self.loose.extend(loaded.layers.into_iter().map(|layer| (layer, loaded.file.clone())));
    }

    fn find_pose(&mut self, study: &Study, progress: &Progress) -> Result<()> {
        if let Some(scan) = &self.t1 {
            self.pose = Pose::find(&scan.image, progress)?;
        } else if let Some(tensors) = self.sets.iter().find_map(DataSet::tensors).filter(|_| study.pose.is_none()) {
            self.pose = Pose::find(&tissue_contrast(tensors), progress)?;
        }
        Ok(())
    }

    pub(super) fn prepared(mut self, study: &Study, progress: &Progress) -> Result<Self> {
        if let Some(scan) = &self.t1 {
            self.t1_caption = self.t1_file.as_deref().map_or_else(|| vec![scan.name.clone()], caption_of);
        }
        self.find_pose(study, &progress.part(0.0, 0.5))?;
        let count = self.sets.len();
        let prepare = |(index, set): (usize, DataSet)| set.prepared(&progress.part(0.5, 1.0).share(index, count));
        self.sets = self.sets.into_iter().enumerate().map(prepare).collect::<Result<_>>()?;
        Ok(self)
    }
}

/// 3D Slicer gives a segmentation an ending of its own, whatever was drawn.
fn is_lesion_name(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("lesion") || name.ends_with(".seg.nrrd")
}

fn is_name_of_other_contrast(name: &str) -> bool {
    let name = name.to_lowercase();
    name.split(|character: char| !character.is_alphanumeric()).any(|word| matches!(word, "flair" | "t2" | "t2w"))
}

/// Whether an image holds only a few small labels, or shares up to 1. A scan with "lesion" in its name does not.
fn is_mask(values: &[f32]) -> bool {
    const HIGHEST_LABEL: f32 = 16.0;
    const LARGEST_SHARE: f32 = 0.1;
    let marked = || values.iter().filter(|&&value| value != 0.0);
    marked().all(|&value| value <= HIGHEST_LABEL) && (marked().count() as f32) < LARGEST_SHARE * values.len() as f32
}

impl Study {
    /// A T1w, and results that were just made of it.
    pub fn of_results(scan: Scan, results: Results, progress: &Progress) -> Result<Self> {
        let mut study = Self::default();
        let sets = vec![DataSet::of_results("Synthetic", results)];
        study.take_in(Opened { t1: Some(scan), sets, ..Opened::default() }.prepared(&study, progress)?);
        study.mask_history.unused = false;
        Ok(study)
    }

    /// A T1w, and the results in a folder or file, which must be the same person's.
    pub fn of_folder(scan: Scan, results: &Path, progress: &Progress) -> Result<Self> {
        if results.is_dir() && !ResultFiles::is_folder(results) {
            return Err(Error::file(results, "this folder has no results of `synth` or `fit`"));
        }
        let mut study = Self::default();
        study.take_in(Opened::of_scan(scan, None, None, &progress.part(0.0, 0.3))?);
        let opened = Opened::read(&[results.to_owned()], &study, &progress.part(0.3, 1.0))?;
        if opened.stranger.is_some() {
            return Err(not_of_t1(results));
        }
        study.take_in(Opened { sets: opened.sets, pose: opened.pose, ..Opened::default() });
        Ok(study)
    }

    /// The T1w and one set as they were opened or made: with no streamlines, and with none of the user's looks or masks.
    pub fn alone(&self, set: usize) -> Self {
        let afresh = |set: &DataSet| {
            let own = set.layers.iter().filter(|layer| !matches!(layer.role, Role::Tracts | Role::Map));
            let closed = set.maps.iter().flat_map(|maps| layers_where(maps, |role| set.layer(role).is_none()));
            let mut layers: Vec<Layer> = own.map(Layer::afresh).chain(closed).collect();
            layers.sort_by_key(|layer| layer.role);
            DataSet { layers, traced: Vec::new(), ..set.clone() }
        };
        let set = self.sets.get(set).map(afresh);
        let t1 = self.common.iter().filter(|layer| !self.loose_files.iter().any(|(id, _)| *id == layer.id));
        let common = t1.map(Layer::afresh).collect();
        Self { t1: self.t1.clone(), pose: self.pose.clone(), common, sets: Vec::from_iter(set), ..Self::default() }
    }

    /// A scan that was not taken as an added series starts afresh, as does anything of another person; the rest joins what is open.
    pub fn is_replaced_by(&self, opened: &Opened) -> bool {
        (self.t1.is_some() && opened.t1.is_some()) || opened.stranger.is_some()
    }

    /// Keeps only the choice of axes.
    pub fn close_all(&mut self) {
        *self = Self { scanner_axes: self.scanner_axes, ..Self::default() };
    }

    pub(super) fn take_in(&mut self, opened: Opened) {
        if self.is_replaced_by(&opened) {
            self.close_all();
        }
        let was_empty = self.is_empty();
        if was_empty && self.t1.is_none() {
            self.identities.clear();
        }
        self.identities.extend(opened.identities);
        for (index, set) in opened.moved {
            self.apply(Change::ReplaceSet(index, set.into()));
        }
        if let Some(scan) = &opened.t1 {
            let name = if opened.pose.as_ref().is_some_and(|pose| pose.has_t1_contrast) { "T1w" } else { "Scan" };
            self.common.insert(0, Layer::new(name, Role::T1, Data::Image(scan.image.clone()), Origin::Measured));
            self.t1_file = opened.t1_file;
            self.t1_caption = opened.t1_caption;
            self.t1_axes = opened.t1_axes;
        }
        if let Some(scan) = opened.t1.or(opened.with_lesion) {
            self.t1 = Some(scan);
            self.start_mask_afresh();
        }
        self.pose = opened.pose.or(self.pose.take());
        for (layer, file) in opened.loose {
            self.loose_files.push((layer.id, file));
            self.common.push(layer);
        }
        for set in opened.sets {
            self.add_set(set);
        }
        for layer in opened.series {
            self.series.push(layer);
            self.show_series(Some(ShownSeries { index: self.series.len() - 1, arrangement: Arrangement::SideBySide }));
        }
        if was_empty {
            self.centre_cursor();
        }
    }
}

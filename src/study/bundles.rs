//! Tracking in a set, and what is known of each of its bundles.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use glam::DVec3;

use super::{BundleEntry, Change, DataSet, Study};
use crate::error::{Error, Result, fail};
use crate::formats::{write_atomically, write_streamlines};
use crate::model::standard_template;
use crate::progress::Progress;
use crate::render::{Data, Layer, Role};
use crate::track::{
    Algorithm, Approach, Bundle, BundleMap, BundleRow, Method, Seeding, Source, Status, Tractography, bundle_table,
};

/// Fewer than the command line's, since only so many can be drawn.
const WHOLE_BRAIN_SEEDS: usize = 60_000;

/// Where the bundles are expected, and how each lies to a lesion. It needs no streamlines.
pub(super) struct BundlePlacement {
    pub(super) map: BundleMap,
    /// In the order of [`Bundle::all`].
    lesion_shares: Vec<Option<f32>>,
    /// Likewise.
    approaches: Vec<Option<Approach>>,
}

#[derive(Default)]
pub(super) struct TrackerCache(Mutex<Vec<(Source, Arc<Tractography>)>>);

/// How to track. `None` takes the best for the data.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Tracing {
    pub source: Option<Source>,
    pub algorithm: Option<Algorithm>,
}

/// What to trace: the whole brain, from a point of the world, or named bundles.
#[derive(Clone)]
pub enum Tracking {
    WholeBrain,
    From(DVec3),
    /// Those that are not `visible` only fill in their rows of the table.
    Bundles {
        bundles: Vec<Bundle>,
        visible: bool,
    },
}

/// A traced bundle's row, and how it was traced.
#[derive(Clone)]
pub struct Traced {
    pub row: BundleRow,
    pub tracing: Tracing,
}

impl BundlePlacement {
    /// Data in which no brain can be found, such as a phantom's, are still worth opening: they get `None`.
    pub fn of(set: &DataSet, progress: &Progress) -> Result<Option<Self>> {
        let Some(maps) = set.maps.as_ref().filter(|_| !set.sources().is_empty()) else { return Ok(None) };
        let map = match BundleMap::find(maps, &standard_template()?, progress) {
            Ok(map) => map,
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(_) => return Ok(None),
        };
        let tracker = maps.abnormality.is_some().then(|| set.tracker(None)).transpose()?;
        let share = |&bundle: &Bundle| tracker.as_ref()?.lesion_share(&map, bundle);
        let approach = |&bundle: &Bundle| tracker.as_ref()?.approach(&map, bundle, &[]);
        let lesion_shares = Bundle::all().iter().map(share).collect();
        let approaches = Bundle::all().iter().map(approach).collect();
        Ok(Some(Self { map, lesion_shares, approaches }))
    }
}

impl DataSet {
    /// Whether the bundles' courses have been placed in this brain.
    pub fn has_bundles(&self) -> bool {
        self.placement.is_some()
    }

    /// Every bundle, those that a lesion touches first, and then the nearest. Empty where the bundles could not be placed.
    pub fn bundles(&self) -> Vec<BundleEntry<'_>> {
        let Some(placement) = &self.placement else { return Vec::new() };
        let entry = |(index, &bundle): (usize, &Bundle)| {
            let row = self.traced.iter().map(|traced| &traced.row).find(|row| row.bundle == bundle);
            let traced = row.and_then(|row| Some((row, self.bundle_layer(bundle)?)));
            let approach = traced.map_or(placement.approaches[index], |traced| traced.0.approach);
            BundleEntry { bundle, lesion_share: placement.lesion_shares[index], approach, traced }
        };
        let mut entries: Vec<_> = Bundle::all().iter().enumerate().map(entry).collect();
        // By the expected course alone, so that tracing a bundle does not move it under the pointer.
        let distance = |entry: &BundleEntry| {
            let index = Bundle::all().iter().position(|&bundle| bundle == entry.bundle);
            index.and_then(|index| placement.approaches[index]).map_or(0.0, |approach| approach.distance_mm)
        };
        let share = |entry: &BundleEntry| entry.lesion_share.filter(|_| entry.is_touched()).unwrap_or(0.0);
        entries.sort_by(|a, b| share(b).total_cmp(&share(a)).then_with(|| distance(a).total_cmp(&distance(b))));
        entries
    }

    /// The named bundles that are on show.
    pub fn shown_bundles(&self) -> Vec<Bundle> {
        let is_shown = |bundle: &Bundle| self.bundle_layer(*bundle).is_some_and(|layer| layer.look.visible);
        self.traced.iter().map(|traced| traced.row.bundle).filter(is_shown).collect()
    }

    pub(super) fn bundle_layer(&self, bundle: Bundle) -> Option<&Layer> {
        let title = bundle.title();
        self.layers.iter().find(|layer| layer.role == Role::Tracts && layer.name == title)
    }

    /// Whether a layer is that of a named bundle.
    pub fn is_bundle(&self, layer: &Layer) -> bool {
        layer.role == Role::Tracts && self.traced.iter().any(|traced| traced.row.bundle.title() == layer.name)
    }

    /// Those whose expected course holds a point, the likeliest first.
    pub fn bundles_at(&self, point: DVec3) -> Vec<Bundle> {
        self.placement.as_ref().map(|placement| placement.map.expected_at(point)).unwrap_or_default()
    }

    /// The middle of a bundle's main course, in the world. `None` if the bundles have not been placed.
    pub fn centre_of(&self, bundle: Bundle) -> Option<DVec3> {
        self.placement.as_ref().map(|placement| placement.map.centre(bundle))
    }

    /// A set that lacks the `source` follows the best that it has.
    fn tracker(&self, source: Option<Source>) -> Result<Arc<Tractography>> {
        let sources = self.sources();
        let source = source.filter(|source| sources.contains(source)).or(sources.first().copied());
        let cache = || self.trackers.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = cache().iter().find(|known| Some(known.0) == source) {
            return Ok(known.1.clone());
        }
        let Some((source, maps)) = source.zip(self.maps.as_ref()) else {
            fail!("{} has nothing to track in", self.name)
        };
        let tracker = Arc::new(Tractography::new(maps, Some(source))?);
        cache().push((source, tracker.clone()));
        Ok(tracker)
    }

    pub(super) fn trace(&self, bundle: Bundle, tracing: Tracing, progress: &Progress) -> Result<(Traced, Layer)> {
        let Some(placement) = &self.placement else {
            fail!("no brain was recognised in {}, so it has no bundles", self.name)
        };
        let method = Method { algorithm: tracing.algorithm, ..Method::default() };
        let traced = self.tracker(tracing.source)?.bundle(&placement.map, bundle, method, progress)?;
        let mut layer = Layer::new(bundle.title(), Role::Tracts, Data::Tracts(traced.streamlines.into()), self.origin);
        layer.look.colour = Some(bundle.colour());
        layer.look.tubes = true;
        layer.expected = (traced.row.status == Status::Cut).then(|| placement.map.strands(bundle).into());
        Ok((Traced { row: traced.row, tracing }, layer))
    }

    fn sweep(&self, name: &str, seeding: Seeding, tracing: Tracing, progress: &Progress) -> Result<Layer> {
        let method = Method { algorithm: tracing.algorithm, ..Method::default() };
        let streamlines = self.tracker(tracing.source)?.streamlines(seeding, method, progress)?;
        progress.note(format!("{name}: {} streamlines", streamlines.len()));
        let mut layer = Layer::new(name, Role::Tracts, Data::Tracts(streamlines.into()), self.origin);
        layer.look.tubes = matches!(seeding, Seeding::Ball { .. });
        Ok(layer)
    }
}

impl Study {
    /// Tracks in each set that is on show.
    pub fn track(&self, what: &Tracking, tracing: Tracing, progress: &Progress) -> Result<Vec<Change>> {
        let can_track = |set: &DataSet| match what {
            Tracking::Bundles { .. } => set.placement.is_some(),
            _ => !set.sources().is_empty(),
        };
        let sets: Vec<_> = self.sets_on_show().filter(|(_, set)| can_track(set)).collect();
        let mut changes = Vec::new();
        for (part, &(index, set)) in sets.iter().enumerate() {
            let progress = progress.share(part, sets.len());
            let (name, seeding) = match what {
                Tracking::WholeBrain => ("Whole brain", Seeding::WhiteMatter { at_most: WHOLE_BRAIN_SEEDS }),
                &Tracking::From(centre) => ("Seeded streamlines", Seeding::Ball { centre, radius_mm: 2.5, count: 400 }),
                Tracking::Bundles { bundles, visible } => {
                    for (part, &bundle) in bundles.iter().enumerate() {
                        let known = set.traced.iter().find(|old| old.row.bundle == bundle && old.tracing == tracing);
                        let (traced, mut layer) = match known.zip(set.bundle_layer(bundle)) {
                            Some((traced, layer)) => (traced.clone(), layer.clone()),
                            None => set.trace(bundle, tracing, &progress.share(part, bundles.len()))?,
                        };
                        layer.look.visible = *visible || set.bundle_layer(bundle).is_some_and(|old| old.look.visible);
                        changes.push(Change::PutBundle(index, (traced, layer).into()));
                    }
                    continue;
                }
            };
            changes.push(Change::PutLayer(index, set.sweep(name, seeding, tracing, &progress)?.into()));
        }
        Ok(changes)
    }

    /// The rows of the active set's traced bundles, as `track --table` writes them.
    pub fn save_table(&self, path: &Path) -> Result<()> {
        let Some(set) = self.active() else { fail!("there are no bundles to list") };
        let rows: Vec<BundleRow> = set.bundles().iter().filter_map(|entry| Some(entry.traced?.0.clone())).collect();
        write_atomically(path, |output| std::io::Write::write_all(output, bundle_table(&rows, set.origin).as_bytes()))
    }

    /// Writes the layer with this id, in the format that the name ends in. It fails if the layer has been closed.
    pub fn save_streamlines(&self, id: u64, path: &Path) -> Result<()> {
        let Some(Layer { data: Data::Tracts(streamlines), origin, .. }) = self.layers().find(|layer| layer.id == id)
        else {
            fail!("these streamlines have been closed");
        };
        // A TRK file describes the image that its streamlines lie in.
        let layers = self.active().into_iter().flat_map(|set| &set.layers).chain(&self.common);
        write_streamlines(path, streamlines, *origin, layers.filter_map(|layer| layer.data.grid()).next())
    }
}

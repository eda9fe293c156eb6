//! One scan's maps, picture and report, which take the place of its earlier ones together.

use std::path::{Path, PathBuf};

use glam::UVec2;

use super::Batch;
use super::record::ScanRecord;
use super::tables::Tabling;
use crate::diffusion::{Fods, Manifold, Origin, TEMPLATE_SPACE};
use crate::error::{Error, Result};
use crate::formats::bids::{Person, entities_of};
use crate::formats::{Destination, MapKind, MapWriter, file_name, is_our_image};
use crate::load::layers_of;
use crate::progress::Progress;
use crate::render::{Data, Layer, Role, Scene, quality_picture, save_picture};
use crate::report::{Report, Style};
use crate::study::{Results, Space, Study};
use crate::volume::statistics::mean;
use crate::warning::sentences;

const PICTURE_SIZE: UVec2 = UVec2::new(1260, 720);
/// Within a session's folder.
const MAPS: &str = "dwi";

impl Batch<'_> {
    /// `earlier` are the files of the scan's last run, within the output folder. Nothing there changes until all the new
    /// ones are whole, and `before_replacing` has been called.
    pub(super) fn write_outputs(
        &self,
        t1: &Path,
        person: &Person,
        earlier: &[PathBuf],
        before_replacing: impl FnOnce() -> Result<()>,
        progress: &Progress,
    ) -> Result<ScanRecord> {
        let entities = entities_of(t1);
        let session = self.session_folder(t1);
        let folder = self.output.join(session);
        let picture = PathBuf::from(format!("figures/{entities}_desc-qc_dwimap.png"));
        let page = PathBuf::from(format!("{entities}_report.html"));
        let destination = Destination::new(&folder, &[&picture, &page], &[], true)?;
        let maps_destination = Destination::new(&folder.join(MAPS), &[] as &[&str], &[], true)?;

        let inputs = self.inputs(t1, person)?;
        let recipe = self.recipe(&inputs, None)?;
        let scan = inputs.open(progress)?;
        destination.check_space(scan.least_output_bytes(&self.options))?;
        let mut results = scan.synthesize(self.model, &self.options, &progress.part(0.0, 0.6))?;
        let mut record = ScanRecord { recipe: Some(recipe), ..record_of(t1, &results) };

        let mut staged = destination.stage()?;
        let map_entities = self.entities_of_maps(t1);
        let maps = staged.write_folder(MAPS, |destination| {
            let results = results.clone().in_space(self.space, self.options.voxel_size_mm, &progress.part(0.6, 0.6))?;
            let writer = MapWriter::new(destination, self.convention, Origin::Synthetic, results.provenance.clone())?;
            let mut writer = writer.with_bids_names(&map_entities);
            results.write(&mut writer, &progress.part(0.6, 0.7))?;
            let names = writer.names().to_vec();
            writer.commit()?;
            Ok(names)
        })?;
        // The picture, the tables and the report share one copy in full.
        results.maps.fods = results.maps.fods.map(|fods| Fods::Full(fods.in_full()));
        if self.tables {
            let has_given_mask = scan.lesion.is_some();
            let tabling = Tabling { batch: self, person: &person.name, t1, results: &results, has_given_mask };
            record.warnings.extend(tabling.write(&inputs.dwis, &mut staged, &progress.part(0.7, 0.85))?);
        }
        let mut scene = Scene::default();
        scene.add([Layer::new("T1w", Role::T1, Data::Image(scan.image.clone()), Origin::Measured)]);
        scene.add(layers_of(&results.maps));
        let pixels = quality_picture(&scene, &results.maps.mask_index, PICTURE_SIZE)?;
        staged.write_with(&picture, |path| save_picture(&pixels, path))?;

        let style = Style { label: Some(entities.clone()), ..Style::default() };
        let study = Study::of_results(scan, results, &progress.part(0.85, 0.9));
        match study.and_then(|study| Report::of(&study, &style, &progress.part(0.9, 1.0))) {
            Ok(report) => {
                staged.write_with(&page, |path| report.save(path))?;
                record.finding = Some(report.summary().to_owned()).filter(|line| !line.is_empty());
            }
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            // The maps are whole, and a rerun would fare no better.
            Err(error) => {
                let warning = format!("no report could be made: {}", error.cause());
                progress.warn(warning.clone());
                record.warnings.push(warning);
            }
        }
        record.outputs = staged.names().iter().map(|name| session.join(name)).collect();

        // An image that someone has since replaced is theirs.
        let is_ours = |name: &&Path| !file_name(name).ends_with(".nii.gz") || is_our_image(&folder.join(name));
        let recorded = earlier.iter().filter_map(|path| path.strip_prefix(session).ok()).filter(is_ours);
        let leftovers = maps_destination.leftovers(&maps, &|map| {
            MapKind::named(map).map_or_else(|| format!("{entities}_{map}"), |kind| kind.bids_stem(&map_entities))
        });
        let unrecorded = leftovers.removable.iter().map(|name| Path::new(MAPS).join(name));
        let stale: Vec<PathBuf> = recorded.map(Path::to_owned).chain(unrecorded).chain([page]).collect();
        before_replacing()?;
        staged.commit_without(&stale)?;
        leftovers.report(maps_destination.folder(), progress);
        Ok(record)
    }

    /// The T1w's, with the template in place of any space of its own if the maps lie there.
    pub(super) fn entities_of_maps(&self, t1: &Path) -> String {
        let entities = entities_of(t1);
        if self.space == Space::Native {
            return entities;
        }
        let others: Vec<&str> = entities.split('_').filter(|entity| !entity.starts_with("space-")).collect();
        format!("{}_space-{TEMPLATE_SPACE}", others.join("_"))
    }
}

/// The figures and warnings of a scan's record.
fn record_of(t1: &Path, results: &Results) -> ScanRecord {
    let maps = &results.maps;
    let fa = maps.tensors.as_ref().map(|tensors| tensors.map(Manifold::anisotropy).into()).or_else(|| maps.fa.clone());
    ScanRecord {
        t1: file_name(t1),
        brain_ml: maps.mask_index.len() as f64 * maps.mask_index.grid.voxel_volume_mm3() / 1000.0,
        mean_fa: fa.and_then(|fa| mean(fa.values.iter().copied())),
        template_correlation: results.fit.map_or(0.0, |fit| fit.correlation),
        warnings: sentences(&results.provenance.warnings),
        abnormal_ml: results.provenance.abnormal_ml(),
        ..ScanRecord::default()
    }
}

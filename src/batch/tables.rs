//! One scan's tables, with those of the diffusion scans that go with it.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::Batch;
use super::inputs::check_content;
use crate::compare::{Brain, Match, screen};
use crate::diffusion::{DiffusionMaps, Origin};
use crate::error::{Error, Result, fail};
use crate::formats::bids::{entities_of, session_of};
use crate::formats::tsv::Table;
use crate::formats::{DwiFiles, MapWriter, Provenance, Staged, file_name, without_image_extension};
use crate::progress::Progress;
use crate::regions::{Atlas, Disconnection};
use crate::register::{ToTemplate, template_grid};
use crate::study::{Analysis, DiffusionScan, DwiSetup, Results, Space};
use crate::track::{Bundle, Source};

/// What is tabled: the end of each file's name, and the whole of the cohort's.
pub const TABLES: [&str; 3] = ["bundles", "profiles", "regions"];
/// Within a session's folder.
pub const FOLDER: &str = "analysis";
/// Likewise. It has a folder of maps for each diffusion scan.
pub const MEASURED: &str = "measured";

/// A synthesis, and what its rows say of it.
pub struct Tabling<'a> {
    pub batch: &'a Batch<'a>,
    pub person: &'a str,
    pub t1: &'a Path,
    /// In the person's own space.
    pub results: &'a Results,
    pub has_given_mask: bool,
}

impl Tabling<'_> {
    /// Adds the files to `staged`, and gives a warning for each diffusion scan that is not tabled as it should be.
    pub fn write(&self, dwis: &[DwiFiles], staged: &mut Staged, progress: &Progress) -> Result<Vec<String>> {
        let parts = 1 + 2 * dwis.len();
        let (mut tables, disconnection) = self.tables_of(self.t1, &self.results.maps, &progress.share(0, parts))?;
        if let Some(disconnection) = disconnection.filter(Disconnection::is_any) {
            self.write_disconnection(&disconnection, staged)?;
        }
        let mut warnings = Vec::new();
        let warn = |warnings: &mut Vec<String>, warning: String| {
            progress.warn(warning.clone());
            warnings.push(warning);
        };
        for (index, dwi) in dwis.iter().enumerate() {
            let name = file_name(&dwi.image);
            let measured = match self.measure(dwi, &progress.share(1 + 2 * index, parts)) {
                Ok(measured) => measured,
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                // The T1w's results do not depend on it.
                Err(error) => {
                    warn(&mut warnings, format!("{name} is not tabled: {}", error.cause()));
                    continue;
                }
            };
            if !measured.provenance.registered_to_synthetic {
                warn(
                    &mut warnings,
                    format!("{name} is tabled with its distortion, since no phase-encoding axis is given"),
                );
            }
            let doubts = measured.provenance.warnings.iter().filter(|&w| !self.results.provenance.warnings.contains(w));
            let progress = progress.share(2 + 2 * index, parts);
            warnings.extend(doubts.map(|doubt| format!("{name}: {doubt}")));
            self.write_measured(dwi, &measured, staged, &progress.part(0.0, 0.1))?;
            // The T1w shows the tissue and the lesion, so both kinds of row have the same ones.
            let DiffusionMaps { tissue, abnormality, lesion, .. } = self.results.maps.clone();
            let maps = DiffusionMaps { tissue, abnormality, lesion, ..measured.maps };
            let (more, _) = self.tables_of(&dwi.image, &maps, &progress.part(0.1, 1.0))?;
            tables.iter_mut().zip(more).for_each(|(table, more)| table.append(more));
        }
        staged.write_folder(FOLDER, |destination| {
            let mut staged = destination.stage()?;
            for (name, table) in TABLES.iter().zip(&tables).filter(|(_, table)| !table.rows.is_empty()) {
                staged.write(format!("{}_{name}.tsv", entities_of(self.t1)), |output| write!(output, "{table}"))?;
            }
            committed(staged)
        })?;
        Ok(warnings)
    }

    /// In the order of [`TABLES`].
    fn tables_of(
        &self,
        scan: &Path,
        maps: &DiffusionMaps,
        progress: &Progress,
    ) -> Result<([Table; 3], Option<Disconnection>)> {
        let analysis = Analysis::new(maps, progress)?;
        let regions = analysis.regions(Atlas::builtin()?, &progress.part(0.0, 0.1))?;
        let mut tables = [Table::default(), Table::default(), regions.table];
        if !Source::available(maps).is_empty() {
            let traced = analysis.bundles(Bundle::all(), &progress.part(0.1, 1.0))?;
            tables[0] = traced.bundles;
            tables[1] = traced.profiles;
        }
        let session = session_of(scan).map(|label| format!("ses-{label}")).unwrap_or_default();
        let scan = file_name(&without_image_extension(scan));
        let keys = [
            ("participant_id", self.person),
            ("session_id", &session),
            ("scan", &scan),
            ("lesion_source", self.lesion_source()),
        ];
        Ok((tables.map(|table| table.with_keys(&keys)), regions.disconnection))
    }

    fn lesion_source(&self) -> &'static str {
        let provenance = &self.results.provenance;
        match provenance.finding() {
            _ if self.has_given_mask => "given",
            Some(_) => "found",
            None if provenance.knows_lesions => "none",
            None => "",
        }
    }

    /// Fits a diffusion scan, corrects its distortion if it can, and moves it onto the T1w.
    fn measure(&self, files: &DwiFiles, progress: &Progress) -> Result<Results> {
        files.paths().try_for_each(check_content)?;
        let Results { maps: synthetic, provenance, .. } = self.results;
        let screening = self.batch.options.screening;
        let mut scan = DiffusionScan::open(files.clone(), &DwiSetup::default(), &progress.part(0.0, 0.4))?;
        scan.with_fods = synthetic.fods.is_some();
        let progress = progress.part(0.4, 1.0);
        let mut results = match scan.dwi.phase_axis {
            Some(_) => scan.undistort(synthetic, provenance, false, screening, &progress)?,
            None => scan.fit(false, &progress.part(0.0, 0.7))?,
        };
        let t1_from_dwi = match (results.correction.take(), &results.maps.tensors, &synthetic.tensors) {
            (Some(correction), ..) => correction.t1_from_dwi,
            (None, Some(measured), Some(synthetic)) => {
                let brains = [measured, synthetic].map(|tensors| Brain::of_tensors(tensors));
                let found = Match::find(&brains[0], &brains[1], &progress.part(0.7, 1.0))?;
                let doubt = screen(found.require_one_person("the T1w"), screening, &progress)?;
                results.provenance.warnings.extend(doubt.map(Into::into));
                found.second_from_first
            }
            _ => fail!("aligning it needs a model that gives tensors"),
        };
        results.maps = DiffusionMaps { warp: synthetic.warp.clone(), ..results.maps.moved(t1_from_dwi) };
        Ok(results)
    }

    fn write_measured(
        &self,
        dwi: &DwiFiles,
        measured: &Results,
        staged: &mut Staged,
        progress: &Progress,
    ) -> Result<()> {
        let Batch { space, options, convention, .. } = self.batch;
        let results = measured.clone().in_space(*space, options.voxel_size_mm, progress)?;
        staged.write_folder(Path::new(MEASURED).join(entities_of(&dwi.image)), |destination| {
            let mut writer = MapWriter::new(destination, *convention, results.maps.origin, results.provenance.clone())?;
            results.write(&mut writer, progress)?;
            committed(writer.into_staged())
        })?;
        Ok(())
    }

    fn write_disconnection(&self, disconnection: &Disconnection, staged: &mut Staged) -> Result<()> {
        let maps = &self.results.maps;
        let mut provenance = Provenance { method: Disconnection::METHOD.to_owned(), ..self.results.provenance.clone() };
        let mut map = disconnection.map.clone();
        if let Some(warp) = maps.warp.as_ref().filter(|_| self.batch.space == Space::Mni) {
            map = ToTemplate::new(warp, &map.mask_index, template_grid(Some(map.grid().spacing_mm().x.round())))
                .plain(&map);
            provenance.space = Some(crate::diffusion::TEMPLATE_SPACE.to_owned());
        }
        staged.write_folder(FOLDER, |destination| {
            let writer = MapWriter::new(destination, self.batch.convention, Origin::Synthetic, provenance)?;
            let mut writer = writer.with_bids_names(&self.batch.entities_of_maps(self.t1));
            writer.scalar("disconnection", &Disconnection::meaning(), &map)?;
            let mut staged = writer.into_staged();
            let name = |which: &str| format!("{}_desc-{which}_connectome.csv", entities_of(self.t1));
            staged.write(name("expected"), |output| disconnection.write_expected(output))?;
            staged.write(name("spared"), |output| disconnection.write_spared(output))?;
            committed(staged)
        })?;
        Ok(())
    }
}

/// Gives the names of the files.
fn committed(staged: Staged) -> Result<Vec<PathBuf>> {
    let names = staged.names().to_vec();
    staged.commit()?;
    Ok(names)
}

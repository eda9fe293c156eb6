//! A BIDS folder of simulated pairs, made from healthy heads.

use std::path::{Path, PathBuf};

use rand::SeedableRng;
use serde_json::json;

use crate::diffusion::{LogDomain, LogTensor, Manifold, Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, InFile, Result};
use crate::formats::{Convention, Destination, MapWriter, Provenance, read_scalar};
use crate::model::Model;
use crate::progress::Progress;
use crate::register::Placement;
use crate::simulate::{Head, Random, Volunteer};
use crate::synth::{Options, synthesize};
use crate::tissue::outline_grid;
use crate::volume::{Field, Spacings};

const METHOD: &str = "Simulated from a healthy head; not a scan of anyone";

pub struct Cohort {
    /// T1ws. People follow their order, so the last few people share no head with the first.
    pub heads: Vec<PathBuf>,
    pub people: usize,
    pub spacings: Spacings,
    pub seed: u64,
    pub force: bool,
}

impl Cohort {
    pub fn write(&self, root: &Path, progress: &Progress) -> Result<()> {
        const DESCRIPTION: &str = "dataset_description.json";
        let model = Model::builtin()?;
        let mut writer = self.writer(root, &[DESCRIPTION.to_owned()])?;
        let name = format!("Simulated people. {SYNTHETIC_NOTICE}");
        writer.json(DESCRIPTION, &json!({ "Name": name, "BIDSVersion": "1.9.0" }))?;
        let grids = [self.spacings.t1_mm, self.spacings.diffusion_mm].map(|mm| outline_grid().with_spacing(mm));
        for (index, path) in self.heads.iter().enumerate() {
            let [first, end] = [index, index + 1].map(|index| (index * self.people).div_ceil(self.heads.len()));
            if first == end {
                continue;
            }
            let progress = progress.share(index, self.heads.len());
            let (head, fibres) = teacher(path, &model, &progress.part(0.0, 0.3)).in_file(path)?;
            for person in first..end {
                progress.step("Simulating people", 0.3 + 0.7 * (person - first) as f32 / (end - first) as f32)?;
                let mut random = Random::seed_from_u64(self.seed);
                random.set_stream(person as u64);
                self.save(root, person + 1, &Volunteer::new(&head, &fibres, grids, &mut random))?;
            }
        }
        writer.commit()
    }

    fn save(&self, root: &Path, number: usize, volunteer: &Volunteer) -> Result<()> {
        /// White matter's brightness in the file. Whole numbers make it far smaller.
        const WHITE: f32 = 200.0;
        let name = format!("sub-{number:04}");
        let [t1, dwi] = ["T1w", "dwi"].map(|suffix| format!("{name}_{suffix}"));
        let mut writer = self.writer(&root.join(&name).join("anat"), &MapWriter::names_of([&t1]))?;
        let levels = volunteer.t1.map(|level| (WHITE * level).round());
        writer.frames(&t1, "Simulated T1-weighted head", levels.grid, &[levels.data])?;
        writer.commit()?;
        let mut writer = self.writer(&root.join(&name).join("dwi"), &MapWriter::names_of([&dwi]))?;
        writer.dwi(&dwi, &volunteer.dwi)?;
        writer.commit()
    }

    fn writer(&self, folder: &Path, names: &[String]) -> Result<MapWriter> {
        let inputs: Vec<&Path> = self.heads.iter().map(PathBuf::as_path).collect();
        let provenance = Provenance { method: METHOD.to_owned(), ..Provenance::default() };
        let destination = Destination::new(folder, names, &inputs, self.force)?;
        MapWriter::new(&destination, Convention::default(), Origin::Synthetic, provenance)
    }
}

/// A head and the model's tensors for it, both in the template's affine space.
fn teacher(path: &Path, model: &Model, progress: &Progress) -> Result<(Head, Field<LogTensor>)> {
    let scan = read_scalar(path, progress)?;
    let options = Options { voxel_size_mm: Some(1.5), ..Options::default() };
    let maps = synthesize(&scan, model, &options, &progress.part(0.0, 0.7))?.maps;
    let tensors = maps.tensors.ok_or_else(|| Error::failed("the model gives no tensors"))?;
    let placement = Placement::find(&scan, &model.template, &progress.part(0.7, 1.0))?;
    let template_from_subject = placement.subject_from_template().inverse();
    let fibres = tensors.map(|tensor| tensor.log().deformed(template_from_subject.matrix3.as_mat3()));
    Ok((Head::label(&scan, &placement, &model.template).0, fibres.moved(template_from_subject)))
}

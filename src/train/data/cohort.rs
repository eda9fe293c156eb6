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
use crate::volume::{MaskedVolume, Spacings};

const METHOD: &str = "Simulated from a healthy head; not a scan of anyone";

/// The heads to make people from, how many to make, and at what voxel sizes.
pub struct Cohort {
    /// T1ws. People follow their order, so the last few people share no head with the first.
    pub heads: Vec<PathBuf>,
    pub people: usize,
    pub spacings: Spacings,
    pub seed: u64,
    pub force: bool,
}

impl Cohort {
    /// Writes everyone or nobody.
    pub fn write(&self, root: &Path, progress: &Progress) -> Result<()> {
        const DESCRIPTION: &str = "dataset_description.json";
        let model = Model::builtin()?;
        let inputs: Vec<&Path> = self.heads.iter().map(PathBuf::as_path).collect();
        let names: Vec<PathBuf> = (0..self.people).flat_map(files_of).chain([DESCRIPTION.into()]).collect();
        let mut staged = Destination::new(root, &names, &inputs, self.force)?.stage()?;
        let name = format!("Simulated people. {SYNTHETIC_NOTICE}");
        staged.write_json(DESCRIPTION, &json!({ "Name": name, "BIDSVersion": "1.9.0" }))?;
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
                let volunteer = Volunteer::new(&head, &fibres, grids, &mut random);
                let label = label_of(person);
                staged.write_folder(format!("{label}/anat"), |folder| save_t1(folder, &label, &volunteer))?;
                staged.write_folder(format!("{label}/dwi"), |folder| save_dwi(folder, &label, &volunteer))?;
            }
        }
        staged.commit()
    }
}

fn label_of(person: usize) -> String {
    format!("sub-{:04}", person + 1)
}

/// A person's images and sidecars, within the dataset.
fn files_of(person: usize) -> Vec<PathBuf> {
    let label = label_of(person);
    let images = [format!("{label}/anat/{label}_T1w"), format!("{label}/dwi/{label}_dwi")];
    MapWriter::names_of(images).into_iter().map(PathBuf::from).collect()
}

fn save_t1(folder: &Destination, label: &str, volunteer: &Volunteer) -> Result<Vec<PathBuf>> {
    /// White matter's brightness in the file. Whole numbers make it far smaller.
    const WHITE: f32 = 200.0;
    let levels = volunteer.t1.map(|level| (WHITE * level).round());
    save(folder, |writer| {
        writer.frames(&format!("{label}_T1w"), "Simulated T1-weighted head", levels.grid, &[levels.data])
    })
}

fn save_dwi(folder: &Destination, label: &str, volunteer: &Volunteer) -> Result<Vec<PathBuf>> {
    save(folder, |writer| writer.dwi(&format!("{label}_dwi"), &volunteer.dwi))
}

/// Gives the names of the files.
fn save(folder: &Destination, write: impl FnOnce(&mut MapWriter) -> Result<()>) -> Result<Vec<PathBuf>> {
    let provenance = Provenance { method: METHOD.to_owned(), ..Provenance::default() };
    let mut writer = MapWriter::new(folder, Convention::default(), Origin::Synthetic, provenance)?;
    write(&mut writer)?;
    let names = writer.names().to_vec();
    writer.commit()?;
    Ok(names)
}

/// A head and the model's tensors for it, both in the template's affine space.
fn teacher(path: &Path, model: &Model, progress: &Progress) -> Result<(Head, MaskedVolume<LogTensor>)> {
    let scan = read_scalar(path, progress)?;
    let options = Options { voxel_size_mm: Some(1.5), ..Options::default() };
    let maps = synthesize(&scan, model, &options, &progress.part(0.0, 0.7))?.maps;
    let tensors = maps.tensors.ok_or_else(|| Error::failed("the model gives no tensors"))?;
    let placement = Placement::find(&scan, &model.template, &progress.part(0.7, 1.0))?;
    let template_from_subject = placement.subject_from_template().inverse();
    let fibres = tensors.map(|tensor| tensor.log().deformed(template_from_subject.matrix3.as_mat3()));
    Ok((Head::label(&scan, &placement, &model.template).0, fibres.moved(template_from_subject)))
}

//! Who is trained on, and who is kept back to validate.

use std::io::Read;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::cache::key_of_files;
use super::config::Recipe;
use crate::diffusion::Target;
use crate::error::{Error, InFile, Result, fail};
use crate::formats::{DwiFiles, bids, read_text};
use crate::progress::Progress;

const UNPAIRED: &str = " (unpaired)";
const UNPAIRED_T1: &str = " (unpaired T1w)";

#[derive(Clone, Debug, PartialEq)]
pub enum DiffusionSource {
    Raw(DwiFiles),
    Tensors(PathBuf),
}

/// One person's files. With both a T1w and diffusion data they are a pair.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub name: String,
    pub t1: Option<PathBuf>,
    pub diffusion: Vec<DiffusionSource>,
}

#[derive(Clone, Debug, Default)]
pub struct Dataset {
    pub name: String,
    pub sources: Vec<Source>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Holdout {
    /// A fifth of the pairs, or part of the brain if there is only one.
    #[default]
    Automatic,
    People(Vec<String>),
    Nobody,
}

/// Indices into [`Dataset::sources`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Split {
    pub pairs: Vec<usize>,
    pub unpaired: Vec<usize>,
    pub validation: Vec<usize>,
    /// Whether one person serves both, with different parts of the brain.
    pub by_region: bool,
}

impl DiffusionSource {
    /// A raw scan if there are gradient files beside it, and tensors otherwise.
    pub fn at(path: &Path) -> Self {
        let files = DwiFiles::beside(path);
        if files.has_gradients() { Self::Raw(files) } else { Self::Tensors(path.to_owned()) }
    }

    pub fn image(&self) -> &Path {
        match self {
            Self::Raw(files) => &files.image,
            Self::Tensors(path) => path,
        }
    }
}

impl Source {
    pub fn is_pair(&self) -> bool {
        self.t1.is_some() && !self.diffusion.is_empty()
    }

    pub fn files(&self) -> Vec<&Path> {
        let mut files: Vec<&Path> = self.t1.iter().map(PathBuf::as_path).collect();
        for source in &self.diffusion {
            match source {
                DiffusionSource::Raw(dwi) => files.extend(dwi.paths()),
                DiffusionSource::Tensors(path) => files.push(path),
            }
        }
        files
    }

    /// A hash of each diffusion image.
    pub fn scan_digests(&self) -> Result<Vec<String>> {
        self.diffusion.iter().map(|source| key_of_files(Sha256::new(), [source.image()])).collect()
    }

    /// The name without what [`Dataset::add_unpaired`] adds to it.
    fn label(&self) -> &str {
        self.name.strip_suffix(UNPAIRED_T1).or(self.name.strip_suffix(UNPAIRED)).unwrap_or(&self.name)
    }

    /// Whether any image is in both, under any name.
    fn shares_an_image_with(&self, other: &Self) -> Result<bool> {
        let t1s = self.t1.as_deref().zip(other.t1.as_deref());
        let scans = self.diffusion.iter().flat_map(|a| other.diffusion.iter().map(move |b| (a.image(), b.image())));
        for (a, b) in t1s.into_iter().chain(scans) {
            if have_same_bytes(a, b)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn have_same_bytes(a: &Path, b: &Path) -> Result<bool> {
    /// Two scans differ this early, so that whole files are read only for what is nearly surely a copy.
    const GLANCE: u64 = 1 << 20;
    let glance = |path: &Path| -> std::io::Result<Vec<u8>> {
        let mut start = Vec::new();
        if path.is_file() {
            std::fs::File::open(path)?.take(GLANCE).read_to_end(&mut start)?;
        }
        Ok(start)
    };
    let length = |path: &Path| path.metadata().map(|file| file.len()).in_file(path);
    let digest = |path| key_of_files(Sha256::new(), [path]);
    Ok(length(a)? == length(b)? && glance(a).in_file(a)? == glance(b).in_file(b)? && digest(a)? == digest(b)?)
}

impl Dataset {
    pub fn from_bids(root: &Path, progress: &Progress) -> Result<Self> {
        let description = read_text(&root.join("dataset_description.json"))
            .ok()
            .and_then(|text| serde_json::from_str::<serde_json::Value>(&text).ok());
        let folder = || root.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let name = description.and_then(|json| json["Name"].as_str().map(str::to_owned)).unwrap_or_else(folder);
        let mut sources = Vec::new();
        for person in bids::find_people(root)? {
            let raw = person.dwis.into_iter().map(DiffusionSource::Raw);
            let diffusion: Vec<_> = raw.chain(person.tensors.into_iter().map(DiffusionSource::Tensors)).collect();
            if person.t1s.is_empty() && diffusion.is_empty() {
                progress.warn(format!("{} has neither a T1w nor diffusion data, and is left out", person.name));
                continue;
            }
            sources.push(Source { name: person.name, t1: person.t1s.into_iter().next(), diffusion });
        }
        if sources.is_empty() {
            return Err(Error::file(root, "it holds no anat/*_T1w, dwi/*_dwi or dwi/*_tensor images"));
        }
        Ok(Self { name, sources })
    }

    /// Adds scans as unpaired, even where a person has both kinds.
    pub fn add_unpaired(&mut self, other: Self) {
        for Source { name, t1, diffusion } in other.sources {
            self.sources.extend(t1.map(|t1| Source {
                name: format!("{name}{UNPAIRED_T1}"),
                t1: Some(t1),
                diffusion: Vec::new(),
            }));
            self.sources.extend((!diffusion.is_empty()).then(|| Source {
                name: format!("{name}{UNPAIRED}"),
                t1: None,
                diffusion,
            }));
        }
    }

    /// Leaves out all but the people with these labels, each with or without its `sub-`.
    pub fn keep_only(&mut self, labels: &[String]) -> Result<()> {
        let is = |source: &Source, label: &String| {
            [label, &format!("sub-{label}")].iter().any(|&name| name == source.label())
        };
        if let Some(label) = labels.iter().find(|label| !self.sources.iter().any(|source| is(source, label))) {
            fail!("there is nobody called {label}");
        }
        self.sources.retain(|source| labels.iter().any(|label| is(source, label)));
        Ok(())
    }

    /// The recipe's usual targets, less ODFs if there is no raw scan to learn them from.
    pub fn possible_targets(&self, recipe: Recipe) -> Vec<Target> {
        let has_raw =
            self.sources.iter().any(|source| matches!(source.diffusion.first(), Some(DiffusionSource::Raw(_))));
        match recipe {
            Recipe::ScalarCyclegan => vec![Target::Fa],
            _ if has_raw => vec![Target::Tensor, Target::Odf],
            _ => vec![Target::Tensor],
        }
    }

    pub fn split(&self, holdout: &Holdout) -> Result<Split> {
        let (pairs, unpaired): (Vec<usize>, Vec<usize>) =
            (0..self.sources.len()).partition(|&i| self.sources[i].is_pair());
        let find = |name: &String| {
            let named = |&i: &usize| [name.clone(), format!("sub-{name}")].contains(&self.sources[i].name);
            pairs
                .iter()
                .copied()
                .find(named)
                .ok_or_else(|| Error::Failed(format!("there is no pair called {name} to validate on")))
        };
        let validation = match holdout {
            Holdout::Automatic => pairs[pairs.len() - pairs.len().div_ceil(5).min(10)..].to_vec(),
            Holdout::People(names) => names.iter().map(find).collect::<Result<_>>()?,
            Holdout::Nobody => Vec::new(),
        };
        let by_region = pairs.len() == 1 && !validation.is_empty();
        let training: Vec<usize> = pairs.iter().copied().filter(|i| by_region || !validation.contains(i)).collect();
        if training.is_empty() && !pairs.is_empty() {
            fail!("every pair is kept for validation, which leaves none to train on");
        }
        Ok(Split { pairs: training, unpaired, validation, by_region })
    }

    /// Leaves out whoever may be a person kept for validation, by their label or by an image, and unpaired copies of
    /// those who are trained on, which would put them into their own prior.
    pub fn without_repeats(&self, mut split: Split, progress: &Progress) -> Result<Split> {
        let mut repeats = Vec::new();
        for &person in split.pairs.iter().chain(&split.unpaired).filter(|person| !split.validation.contains(person)) {
            let source = &self.sources[person];
            let trained = split.pairs.iter().filter(|_| !source.is_pair());
            for other in split.validation.iter().chain(trained) {
                let (kept_back, other) = (split.validation.contains(other), &self.sources[*other]);
                if source.shares_an_image_with(other)? || (kept_back && source.label() == other.label()) {
                    let part = if kept_back { "kept for validation" } else { "trained on as a pair" };
                    progress.warn(format!("{} is left out: it seems to be {}, who is {part}", source.name, other.name));
                    repeats.push(person);
                    break;
                }
            }
        }
        let had_pairs = !split.pairs.is_empty();
        split.pairs.retain(|person| !repeats.contains(person));
        split.unpaired.retain(|person| !repeats.contains(person));
        if had_pairs && split.pairs.is_empty() {
            fail!("every pair repeats one that is kept for validation, which leaves none to train on");
        }
        Ok(split)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dataset(pairs: usize) -> Dataset {
        let source = |i| Source {
            name: format!("sub-{i}"),
            t1: Some("t1".into()),
            diffusion: vec![DiffusionSource::Tensors("d".into())],
        };
        Dataset { name: String::new(), sources: (0..pairs).map(source).collect() }
    }

    #[test]
    fn a_person_kept_back_cannot_return_under_another_role_or_name() {
        let folder = tempfile::tempdir().unwrap();
        let source = |name: &str, t1: &str, scan: &str| {
            let [t1, scan] = [("t1", t1), ("dwi", scan)].map(|(kind, content)| {
                let path = folder.path().join(format!("{name}-{kind}-{content}"));
                std::fs::write(&path, content).unwrap();
                path
            });
            Source { name: name.to_owned(), t1: Some(t1), diffusion: vec![DiffusionSource::Tensors(scan)] }
        };
        let sources = vec![source("sub-a", "a", "A"), source("pair-1", "b", "C"), source("sub-b", "b", "B")];
        let mut dataset = Dataset { name: String::new(), sources };
        let others = vec![source("sub-b", "d", "D"), source("sub-x", "x", "B"), source("sub-y", "a", "Y")];
        dataset.add_unpaired(Dataset { name: String::new(), sources: others });
        let (progress, warnings) = Progress::silent().recording();
        let split = dataset.without_repeats(dataset.split(&Holdout::Automatic).unwrap(), &progress).unwrap();
        let names: Vec<_> = split.pairs.iter().chain(&split.unpaired).map(|&i| &dataset.sources[i].name).collect();
        assert_eq!(names, ["sub-a", "sub-x (unpaired T1w)", "sub-y (unpaired)"]);
        assert_eq!(warnings.causes().len(), 5);
    }

    #[test]
    fn validation_is_by_person_unless_there_is_only_one() {
        let split = dataset(4).split(&Holdout::Automatic).unwrap();
        assert_eq!((split.pairs, split.validation, split.by_region), (vec![0, 1, 2], vec![3], false));
        let split = dataset(1).split(&Holdout::Automatic).unwrap();
        assert_eq!((split.pairs, split.validation, split.by_region), (vec![0], vec![0], true));
        assert_eq!(dataset(3).split(&Holdout::People(vec!["1".into()])).unwrap().pairs, [0, 2]);
        assert!(dataset(3).split(&Holdout::People(vec!["9".into()])).is_err());
    }
}

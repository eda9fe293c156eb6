//! Who is trained on, and who is kept back to validate.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::digest::key_of_files;
use crate::diffusion::Target;
use crate::error::{Error, InFile, Result, fail};
use crate::formats::bids::{Person, find_people, session_folder};
use crate::formats::{DwiFiles, file_name};
use crate::progress::Progress;
use crate::train::config::Recipe;

const UNPAIRED: &str = " (unpaired)";
const UNPAIRED_T1: &str = " (unpaired T1w)";

/// A raw diffusion scan, or tensors that were fitted elsewhere.
#[derive(Clone, Debug, PartialEq)]
pub enum DiffusionSource {
    Raw(DwiFiles),
    Tensors(PathBuf),
}

/// One person's files, or those of one of their sessions. With both a T1w and diffusion data they are a pair.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    /// The person's label, and then in brackets whatever tells their sources apart.
    pub name: String,
    pub t1: Option<PathBuf>,
    pub diffusion: Vec<DiffusionSource>,
}

/// Everyone's files, under one name.
#[derive(Clone, Debug, Default)]
pub struct Dataset {
    /// For the model's record.
    pub name: String,
    pub sources: Vec<Source>,
}

/// Who is kept back to validate.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Holdout {
    /// A fifth of the people who have pairs, or part of the brain if there is only one.
    #[default]
    Automatic,
    People(Vec<String>),
    Nobody,
}

/// Indices into [`Dataset::sources`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HoldoutSplit {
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

    /// Its main file, without any tables.
    pub fn image(&self) -> &Path {
        match self {
            Self::Raw(files) => &files.image,
            Self::Tensors(path) => path,
        }
    }
}

impl Source {
    /// All of a person's diffusion scans, with their first T1w.
    fn of_person(person: &Person) -> Self {
        let raw = person.dwis.iter().cloned().map(DiffusionSource::Raw);
        let diffusion = raw.chain(person.tensors.iter().cloned().map(DiffusionSource::Tensors)).collect();
        Self { name: person.name.clone(), t1: person.t1s.first().cloned(), diffusion }
    }

    /// One source for each T1w that has diffusion scans to go with it.
    fn of_sessions(person: &Person) -> Vec<Self> {
        let whole = Self::of_person(person);
        let of_t1 = |t1: &PathBuf| Self {
            name: format!("{} ({})", person.name, file_name(session_folder(t1))),
            t1: Some(t1.clone()),
            diffusion: whole.diffusion.iter().filter(|scan| person.t1_for(scan.image()) == Some(t1)).cloned().collect(),
        };
        let sessions: Vec<Self> = person.t1s.iter().map(of_t1).filter(Self::is_pair).collect();
        match &sessions[..] {
            [] => vec![whole],
            [only] => vec![Self { name: whole.name, ..only.clone() }],
            _ => sessions,
        }
    }

    /// Whether it has both a T1w and diffusion data.
    pub fn is_pair(&self) -> bool {
        self.t1.is_some() && !self.diffusion.is_empty()
    }

    /// Every file that it names, tables and sidecars included.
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

    /// Whose scans these are.
    pub fn label(&self) -> &str {
        self.name.split_once(" (").map_or(&self.name, |(label, _)| label)
    }

    /// What [`Dataset::add_unpaired`] added to the name, if anything.
    fn role(&self) -> &'static str {
        [UNPAIRED, UNPAIRED_T1].into_iter().find(|role| self.name.ends_with(role)).unwrap_or_default()
    }

    /// The name without its session.
    pub fn person(&self) -> String {
        format!("{}{}", self.label(), self.role())
    }

    /// Whether this is the person's label, with or without its `sub-`.
    fn is_called(&self, label: &str) -> bool {
        self.label() == label || self.label().strip_prefix("sub-") == Some(label)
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
    /// Each diffusion scan is paired with the T1w of its own session.
    pub fn from_bids(root: &Path, progress: &Progress) -> Result<Self> {
        let mut sources = Vec::new();
        for person in find_people(root)? {
            if person.t1s.is_empty() && person.dwis.is_empty() && person.tensors.is_empty() {
                progress.warn(format!("{} has neither a T1w nor diffusion data, and is left out", person.name));
                continue;
            }
            sources.extend(Source::of_sessions(&person));
        }
        if sources.is_empty() {
            return Err(Error::file(root, "it holds no anat/*_T1w, dwi/*_dwi or dwi/*_tensor images"));
        }
        Ok(Self { name: String::new(), sources })
    }

    /// With one source for each person of a BIDS folder, whatever their sessions.
    pub fn with_sessions_merged(&self) -> Result<Self> {
        let mut sources = Vec::new();
        for source in &self.sources {
            let t1 = source.t1.as_deref().filter(|_| source.is_pair() && source.name.starts_with("sub-"));
            let folder = t1.and_then(|t1| t1.ancestors().find(|folder| folder.ends_with(source.label())));
            let person = folder.map(Person::in_folder).transpose()?;
            sources.push(person.as_ref().map_or_else(|| source.clone(), Source::of_person));
        }
        sources.dedup();
        Ok(Self { name: self.name.clone(), sources })
    }

    /// The index of every source.
    pub fn everyone(&self) -> BTreeSet<usize> {
        (0..self.sources.len()).collect()
    }

    /// The labels of some sources' people, each once.
    pub fn labels_of(&self, sources: &[usize]) -> Vec<String> {
        let mut labels: Vec<String> = sources.iter().map(|&source| self.sources[source].label().to_owned()).collect();
        labels.dedup();
        labels
    }

    /// The labels of everyone who has a pair.
    pub fn paired_people(&self) -> Vec<String> {
        self.labels_of(&Vec::from_iter(self.everyone().into_iter().filter(|&source| self.sources[source].is_pair())))
    }

    /// The dataset without some people, under any name or in any part, and the pairs of each of them.
    pub fn set_aside(
        &self,
        labels: &[String],
        holdout: &Holdout,
        progress: &Progress,
    ) -> Result<(Self, Vec<Vec<Source>>)> {
        let mut people: Vec<Vec<Source>> = Vec::new();
        for label in labels {
            let pairs = self.sources.iter().filter(|source| source.is_pair() && source.is_called(label));
            let pairs: Vec<Source> = pairs.cloned().collect();
            let Some(first) = pairs.first() else { fail!("there is no pair called {label} to test on") };
            if matches!(holdout, Holdout::People(validating) if validating.iter().any(|other| first.is_called(other))) {
                fail!("{} cannot both validate and test, since validation chooses the weights", first.label());
            }
            if !people.contains(&pairs) {
                people.push(pairs);
            }
        }
        let mut rest = Self { name: self.name.clone(), sources: Vec::new() };
        'sources: for source in &self.sources {
            if people.iter().any(|pairs| pairs[0].label() == source.label()) {
                continue;
            }
            for tested in people.iter().flatten() {
                if source.shares_an_image_with(tested)? {
                    progress
                        .warn(format!("{} is left out: it seems to be {}, who is tested", source.name, tested.name));
                    continue 'sources;
                }
            }
            rest.sources.push(source.clone());
        }
        if !rest.sources.iter().any(Source::is_pair) {
            fail!("every pair is kept for testing, which leaves none to train on");
        }
        Ok((rest, people))
    }

    /// Those among some sources that are of the same person as `source`.
    pub fn sessions_of(&self, source: usize, among: &[usize]) -> Vec<usize> {
        let person = self.sources[source].person();
        among.iter().copied().filter(|&other| self.sources[other].person() == person).collect()
    }

    /// The people of some sources, each once and with their place in the dataset for a BIDS label.
    pub fn ordinals<'a>(&self, sources: impl IntoIterator<Item = &'a usize>) -> Vec<String> {
        let mut labels: Vec<&str> = Vec::new();
        for source in &self.sources {
            if !labels.contains(&source.label()) {
                labels.push(source.label());
            }
        }
        let ordinal = |source: &Source| match labels.iter().position(|&label| label == source.label()) {
            Some(place) if source.name.starts_with("sub-") => format!("person-{}{}", place + 1, source.role()),
            _ => source.name.clone(),
        };
        let mut names: Vec<String> = sources.into_iter().map(|&source| ordinal(&self.sources[source])).collect();
        names.dedup();
        names
    }

    /// Adds scans as unpaired, even where a person has both kinds.
    pub fn add_unpaired(&mut self, other: &Self) -> Result<()> {
        for Source { name, t1, diffusion } in other.with_sessions_merged()?.sources {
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
        Ok(())
    }

    /// Leaves out all but the people with these labels, each with or without its `sub-`.
    pub fn keep_only(&mut self, labels: &[String]) -> Result<()> {
        if let Some(label) = labels.iter().find(|label| !self.sources.iter().any(|source| source.is_called(label))) {
            fail!("there is nobody called {label}");
        }
        self.sources.retain(|source| labels.iter().any(|label| source.is_called(label)));
        Ok(())
    }

    /// The recipe's usual targets, less ODFs if there is no raw scan to learn them from.
    pub fn possible_targets(&self, recipe: Recipe) -> Vec<Target> {
        let has_pairs = self.sources.iter().any(Source::is_pair);
        let mut teachers = self.sources.iter().filter(|source| source.is_pair() || !has_pairs);
        let has_raw = teachers.any(|source| matches!(source.diffusion.first(), Some(DiffusionSource::Raw(_))));
        match recipe {
            Recipe::ScalarCyclegan => vec![Target::Fa],
            _ if has_raw => vec![Target::Tensor, Target::Odf],
            _ => vec![Target::Tensor],
        }
    }

    /// Divides some of the sources. All of a person's sessions fall on one side.
    pub fn split(&self, among: &BTreeSet<usize>, holdout: &Holdout) -> Result<HoldoutSplit> {
        let (pairs, unpaired): (Vec<usize>, Vec<usize>) = among.iter().partition(|&&i| self.sources[i].is_pair());
        let mut people: Vec<&str> = pairs.iter().map(|&i| self.sources[i].label()).collect();
        people.dedup();
        let kept_back = match holdout {
            Holdout::Automatic => people[people.len() - people.len().div_ceil(5).min(10)..].to_vec(),
            Holdout::People(labels) => labels.iter().map(String::as_str).collect(),
            Holdout::Nobody => Vec::new(),
        };
        let mut validation = Vec::new();
        for label in kept_back {
            let Some(&first) = pairs.iter().find(|&&i| self.sources[i].is_called(label)) else {
                fail!("there is no pair called {label} to validate on");
            };
            validation.extend(self.sessions_of(first, &pairs));
        }
        let by_region = people.len() == 1 && !validation.is_empty();
        let training: Vec<usize> = pairs.iter().copied().filter(|i| by_region || !validation.contains(i)).collect();
        if training.is_empty() && !pairs.is_empty() {
            fail!("every pair is kept for validation, which leaves none to train on");
        }
        Ok(HoldoutSplit { pairs: training, unpaired, validation, by_region })
    }

    /// Leaves out whoever may be a person kept for validation, by their label or by an image, and unpaired copies of
    /// those who are trained on, which would put them into their own prior.
    pub fn without_repeats(&self, mut split: HoldoutSplit, progress: &Progress) -> Result<HoldoutSplit> {
        let mut repeats = Vec::new();
        for &person in split.pairs.iter().chain(&split.unpaired).filter(|person| !split.validation.contains(person)) {
            let source = &self.sources[person];
            let trained = split.pairs.iter().filter(|_| !source.is_pair());
            for other in split.validation.iter().chain(trained) {
                let kept_back = split.validation.contains(other);
                let other = &self.sources[*other];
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

    fn split_of(dataset: &Dataset, holdout: Holdout) -> Result<HoldoutSplit> {
        dataset.split(&dataset.everyone(), &holdout)
    }

    #[test]
    fn a_scan_goes_with_its_own_sessions_t1w_and_a_person_stays_on_one_side() {
        let root = tempfile::tempdir().unwrap();
        let visits = ["Ann 1 T1w", "Ann 2 T1w tensor", "Bob 1 T1w tensor", "Bob 2 T1w tensor", "Bob 3 tensor"];
        for words in visits.map(|visit| visit.split(' ').collect::<Vec<_>>()) {
            for &suffix in &words[2..] {
                let kind = if suffix == "T1w" { "anat" } else { "dwi" };
                let folder = root.path().join(format!("sub-{}/ses-{}/{kind}", words[0], words[1]));
                std::fs::create_dir_all(&folder).unwrap();
                std::fs::write(folder.join(format!("sub-{}_ses-{}_{suffix}.nii", words[0], words[1])), "").unwrap();
            }
        }
        let sessions = |dataset: &Dataset| -> Vec<String> {
            let of =
                |source: &Source| source.files().into_iter().filter_map(crate::formats::bids::session_of).collect();
            dataset.sources.iter().map(of).collect()
        };
        let dataset = Dataset::from_bids(root.path(), &Progress::silent()).unwrap();
        assert_eq!(sessions(&dataset), ["22", "11", "223"]);
        assert_eq!(sessions(&dataset.with_sessions_merged().unwrap()), ["12", "1123"]);
        assert_eq!(split_of(&dataset, Holdout::Automatic).unwrap().validation, [1, 2]);
        assert_eq!(dataset.ordinals(&dataset.everyone()), ["person-1", "person-2"]);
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
        dataset.add_unpaired(&Dataset { name: String::new(), sources: others }).unwrap();
        let (progress, warnings) = Progress::silent().recording();
        let split = dataset.without_repeats(split_of(&dataset, Holdout::Automatic).unwrap(), &progress).unwrap();
        let names: Vec<_> = split.pairs.iter().chain(&split.unpaired).map(|&i| &dataset.sources[i].name).collect();
        assert_eq!(names, ["sub-a", "sub-x (unpaired T1w)", "sub-y (unpaired)"]);
        assert_eq!(warnings.causes().len(), 5);
    }

    #[test]
    fn validation_is_by_person_unless_there_is_only_one() {
        let split = split_of(&dataset(4), Holdout::Automatic).unwrap();
        assert_eq!((split.pairs, split.validation, split.by_region), (vec![0, 1, 2], vec![3], false));
        let split = split_of(&dataset(1), Holdout::Automatic).unwrap();
        assert_eq!((split.pairs, split.validation, split.by_region), (vec![0], vec![0], true));
        assert_eq!(split_of(&dataset(3), Holdout::People(vec!["1".into()])).unwrap().pairs, [0, 2]);
        assert!(split_of(&dataset(3), Holdout::People(vec!["9".into()])).is_err());
    }
}

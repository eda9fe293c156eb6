//! Whose scan a series is, and of which visit.

use std::collections::BTreeSet;

use dicom_dictionary_std::tags;

use super::data_set::DataSet;

/// A series' identifiers. They can only be compared: nothing gives them out, so that none is ever shown or stored.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Identity {
    // First, so that one person's visits sort by their dates.
    study_date: String,
    study_uid: String,
    patient_id: String,
    /// Its words in upper case, since archives differ in their order and in what they put between them.
    patient_name: BTreeSet<String>,
    birth_date: String,
}

impl Identity {
    pub(super) fn read(set: &DataSet) -> Self {
        let digits = |tag| set.text(tag).chars().filter(char::is_ascii_digit).collect();
        let name = set.decoded_text(tags::PATIENT_NAME).to_uppercase();
        let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        Self {
            study_date: digits(tags::STUDY_DATE),
            study_uid: set.text(tags::STUDY_INSTANCE_UID),
            patient_id: set.decoded_text(tags::PATIENT_ID).to_uppercase(),
            patient_name: words.map(str::to_owned).collect(),
            birth_date: digits(tags::PATIENT_BIRTH_DATE),
        }
    }

    /// Whether the patients' IDs, names or dates of birth differ. A blank one proves nothing, nor does a middle name
    /// that only one has.
    pub fn is_another_person(&self, other: &Self) -> bool {
        let shares_name =
            self.patient_name.is_subset(&other.patient_name) || other.patient_name.is_subset(&self.patient_name);
        differ(&self.patient_id, &other.patient_id) || differ(&self.birth_date, &other.birth_date) || !shares_name
    }

    /// Whether the studies' UIDs or dates differ, or the patients do. A blank one proves nothing.
    pub fn is_another_visit(&self, other: &Self) -> bool {
        self.is_another_person(other)
            || differ(&self.study_uid, &other.study_uid)
            || differ(&self.study_date, &other.study_date)
    }
}

impl std::fmt::Debug for Identity {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Identity").finish_non_exhaustive()
    }
}

fn differ(a: &str, b: &str) -> bool {
    !a.is_empty() && !b.is_empty() && a != b
}

/// Numbers from 1 that stand for a patient and a visit in the list of a folder that holds several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ordinals {
    pub patient: Option<usize>,
    pub visit: Option<usize>,
}

impl Ordinals {
    /// Those of each identity. A visit is counted among its own patient's, the earliest first.
    pub fn of_each(identities: &[&Identity]) -> Vec<Self> {
        let distinct: BTreeSet<&Identity> = identities.iter().copied().collect();
        let patients = grouped(distinct, Identity::is_another_person);
        let ordinals = |identity: &&Identity| {
            let own = patients.iter().find(|group| group.contains(identity)).cloned().unwrap_or_default();
            let visits = grouped(own, Identity::is_another_visit);
            Self { patient: ordinal_among(&patients, identity), visit: ordinal_among(&visits, identity) }
        };
        identities.iter().map(ordinals).collect()
    }
}

fn grouped<'a>(
    identities: impl IntoIterator<Item = &'a Identity>,
    are_apart: fn(&Identity, &Identity) -> bool,
) -> Vec<Vec<&'a Identity>> {
    let mut groups: Vec<Vec<&Identity>> = Vec::new();
    for identity in identities {
        match groups.iter_mut().find(|group| !group.iter().any(|member| are_apart(member, identity))) {
            Some(group) => group.push(identity),
            None => groups.push(vec![identity]),
        }
    }
    groups
}

fn ordinal_among(groups: &[Vec<&Identity>], identity: &Identity) -> Option<usize> {
    let index = groups.iter().position(|group| group.contains(&identity))?;
    (groups.len() > 1).then_some(index + 1)
}

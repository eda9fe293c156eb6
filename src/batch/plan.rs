//! What is left to do for a person: their scans, set against the record of what was made of them.

use std::path::Path;

use super::Batch;
use super::record::{PersonRecord, ScanRecord};
use crate::formats::bids::{Person, entities_of, session_of};

const NOT_DONE: &str = "not done yet";
pub(super) const OUTPUTS_ARE_GONE: &str = "some outputs are gone";

/// Which of a person's scans need synthesizing, and what their record says meanwhile.
pub struct Plan<'a> {
    /// The scans to synthesize, each with the reason.
    pub wanted: Vec<(&'a Path, &'static str)>,
    /// The record as it was found.
    pub stored: PersonRecord,
    /// What of it holds until those scans are done, and with no failure of theirs.
    pub record: PersonRecord,
}

impl Plan<'_> {
    /// Why there is anything to do.
    pub fn reason(&self) -> Option<&'static str> {
        match self.wanted.first() {
            Some((_, reason)) => Some(reason),
            None if self.record == PersonRecord::default() => Some(NOT_DONE),
            None => (self.record != self.stored).then_some("the record is out of date"),
        }
    }
}

impl Batch<'_> {
    pub(super) fn plan<'a>(&self, person: &'a Person) -> Plan<'a> {
        let stored = PersonRecord::read(self.output, &person.name).unwrap_or_default();
        let (chosen, others): (Vec<_>, Vec<_>) = person.t1s.iter().partition(|t1| self.is_chosen(t1));
        let mut record = stored.clone();
        // An export may hold only the latest visit, so a scan is forgotten only once its results are gone too.
        record.scans.retain(|scan| {
            let has_results = scan.outputs.is_empty() || scan.outputs.iter().any(|path| self.is_there(path));
            has_results || person.t1s.iter().any(|t1| scan.is_of(t1))
        });
        record.error.take_if(|error| !others.iter().any(|t1| error.contains(&entities_of(t1))));

        let mut wanted = Vec::new();
        for t1 in chosen {
            let Some(scan) = record.scan_of(t1) else {
                wanted.push((t1.as_path(), NOT_DONE));
                continue;
            };
            match if self.force { Some("it is to be redone") } else { self.change_since(scan, t1, person) } {
                Some(reason) => wanted.push((t1.as_path(), reason)),
                None => scan.is_outdated = false,
            }
        }
        Plan { wanted, stored, record }
    }

    /// A link counts, since the content of results may be dropped too.
    fn is_there(&self, output: &Path) -> bool {
        self.output.join(output).symlink_metadata().is_ok()
    }

    fn is_chosen(&self, t1: &Path) -> bool {
        self.sessions.is_empty() || session_of(t1).is_some_and(|name| self.sessions.contains(&name))
    }

    /// Why a scan's earlier results are not those that are asked for now.
    fn change_since(&self, scan: &ScanRecord, t1: &Path, person: &Person) -> Option<&'static str> {
        let Some(earlier) = &scan.recipe else { return self.change_since_first_release(t1) };
        let Ok(recipe) = self.inputs(t1, person).and_then(|inputs| self.recipe(&inputs, Some(earlier))) else {
            return Some("the input cannot be read");
        };
        let is_whole = scan.outputs.iter().all(|path| self.is_there(path));
        recipe.change_from(earlier).or((!is_whole).then_some(OUTPUTS_ARE_GONE))
    }
}

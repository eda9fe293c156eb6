//! The sidecars of ba102f3 and cec1d1d, which said in sentences what now has keys.

use std::io::Read;

use serde_json::{Map, Value, json};

use crate::warning::{Finding, Laterality, LesionSource};

/// With the keys that its sentences imply.
pub fn sidecar(mut keys: Map<String, Value>) -> Map<String, Value> {
    const OF_CORRECTED_SCAN: &str = "after registration to synthetic FA along the phase-encoding axis";
    if keys.get("Method").and_then(Value::as_str).is_some_and(|method| method.ends_with(OF_CORRECTED_SCAN)) {
        keys.insert("RegisteredToSynthetic".to_owned(), json!(true));
    }
    let mut warnings = keys.get("Warnings").and_then(Value::as_array).into_iter().flatten().filter_map(Value::as_str);
    if let Some(finding) = warnings.find_map(finding_in).filter(|_| !keys.contains_key("AbnormalVolumeMl")) {
        keys.insert("AbnormalVolumeMl".to_owned(), json!(finding.volume_ml));
        keys.insert("AbnormalSide".to_owned(), json!(finding.side));
        keys.insert("AbnormalSource".to_owned(), json!(finding.source));
    }
    keys
}

fn finding_in(sentence: &str) -> Option<Finding> {
    let (volume, rest) = sentence.split_once(" mL of the brain, on ")?;
    let side = match rest.split_once(',')?.0 {
        "the left" => Laterality::Left,
        "the right" => Laterality::Right,
        _ => Laterality::Both,
    };
    let source = if rest.contains("was given") { LesionSource::Given } else { LesionSource::Found };
    Some(Finding { volume_ml: volume.parse().ok()?, side, source })
}

/// For an image whose sidecar has no checksum. Those releases packed the header as a piece of its own, and a tool that
/// edits an image packs it anew.
pub fn is_as_it_was_packed(file: impl Read) -> bool {
    const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 4, 255];
    const END_OF_PIECE: [u8; 4] = [0, 0, 0xff, 0xff];
    const LONGEST_PIECE: u64 = 512;
    let mut start = Vec::new();
    file.take(LONGEST_PIECE).read_to_end(&mut start).is_ok()
        && start.starts_with(&GZIP_HEADER)
        && start.windows(END_OF_PIECE.len()).any(|bytes| bytes == END_OF_PIECE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_corrected_scan_is_known_by_its_method() {
        let says = |method: &str| {
            sidecar(Map::from_iter([("Method".to_owned(), json!(method))])).contains_key("RegisteredToSynthetic")
        };
        assert!(says("Fitted after registration to synthetic FA along the phase-encoding axis"));
        assert!(!says("Weighted least-squares tensors and constant-solid-angle ODFs"));
    }
}

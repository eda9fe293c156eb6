//! DICOM volumes, classic or enhanced. Only geometry and pixels are taken; no patient tag is ever read.

mod series;
mod stack;

use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result, panic_message};
pub use series::{Series, find_series};

/// Whether a path is a DICOM file, or a folder, which can be nothing else.
pub fn is_dicom(path: &Path) -> bool {
    let mut start = [0; 132];
    path.is_dir()
        || (std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start.ends_with(b"DICM"))
}

/// The series with this number, or the only one.
pub fn choose_series(path: &Path, number: Option<u32>) -> Result<Series> {
    let mut found = find_series(path, number.is_some())?;
    let list = found.iter().map(|series| format!("\n  {series}")).collect::<String>();
    found.retain(|series| number.is_none_or(|number| series.number == number));
    match (found.len(), number) {
        (1, _) => Ok(found.remove(0)),
        (0, Some(number)) => Err(Error::file(path, format!("it has no series {number}, but these:{list}"))),
        _ => Err(Error::file(path, format!("it holds several series; choose one with --series NUMBER:{list}"))),
    }
}

/// The image codecs are large third-party parsers, and a damaged file must not end the program.
fn guarded<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        Err(Error::file(path, format!("the DICOM file is damaged ({})", panic_message(&*panic))))
    })
}

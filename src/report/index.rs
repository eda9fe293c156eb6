//! The list of a cohort's reports.

use std::path::{Path, PathBuf};

use maud::html;

use super::html::Document;
use crate::diffusion::SYNTHETIC_NOTICE;
use crate::error::{Result, plain_text};

/// One scan's line in the index.
pub struct IndexRow {
    pub name: String,
    /// The report, relative to the index.
    pub link: Option<PathBuf>,
    pub notes: Vec<String>,
}

/// Writes one HTML page with a table of the rows, each linked to its report if it has one.
pub fn save_index(path: &Path, rows: &[IndexRow]) -> Result<()> {
    let title = "Synthetic diffusion reports".to_owned();
    let body = html! {
        p.notice { (SYNTHETIC_NOTICE) "." }
        h1 { (title) }
        table.index {
            thead { tr { th { "Scan" } th { "Notes" } } }
            tbody {
                @for row in rows {
                    tr {
                        td {
                            @match &row.link {
                                Some(link) => a href=(relative_address(link)) { (plain_text(&row.name)) },
                                None => (plain_text(&row.name)),
                            }
                        }
                        td {
                            @for (index, note) in row.notes.iter().enumerate() {
                                @if index > 0 { br; }
                                (plain_text(note))
                            }
                        }
                    }
                }
            }
        }
    };
    Document { title, notice: SYNTHETIC_NOTICE, body }.save(path)
}

/// With every byte encoded that could end the attribute, or begin a scheme, query or fragment.
fn relative_address(path: &Path) -> String {
    let encoded = |byte: &u8| match byte {
        b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'-' | b'_' | b'.' => char::from(*byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    let parts: Vec<String> = path.iter().map(|part| part.as_encoded_bytes().iter().map(encoded).collect()).collect();
    parts.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_links_stay_relative() {
        let folder = tempfile::tempdir().unwrap();
        let link = Some(PathBuf::from("javascript:a/sub-\"#ü.html"));
        let row = IndexRow { name: "<b>&".to_owned(), link, notes: vec!["</td><script>".to_owned()] };
        save_index(&folder.path().join("index.html"), &[row]).unwrap();
        let page = std::fs::read_to_string(folder.path().join("index.html")).unwrap();
        assert!(page.contains("<a href=\"javascript%3Aa/sub-%22%23%C3%BC.html\">&lt;b&gt;&amp;</a>"), "{page}");
        assert!(page.contains("<td>&lt;/td&gt;&lt;script&gt;</td>"), "{page}");
    }
}

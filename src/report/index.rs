//! The list of a cohort's reports.

use std::path::{Path, PathBuf};

use super::html::{Document, escaped};
use crate::diffusion::SYNTHETIC_NOTICE;
use crate::error::Result;

pub struct IndexRow {
    pub name: String,
    /// The report, relative to the index.
    pub link: Option<PathBuf>,
    pub notes: Vec<String>,
}

pub fn save_index(path: &Path, rows: &[IndexRow]) -> Result<()> {
    let title = "Synthetic diffusion reports".to_owned();
    let mut body = format!("<p class=\"notice\">{SYNTHETIC_NOTICE}.</p>\n<h1>{title}</h1>\n");
    body += "<table class=\"index\">\n<thead><tr><th>Scan</th><th>Notes</th></tr></thead>\n<tbody>\n";
    for row in rows {
        let name = match &row.link {
            Some(link) => format!("<a href=\"{}\">{}</a>", relative_address(link), escaped(&row.name)),
            None => escaped(&row.name),
        };
        let notes: Vec<String> = row.notes.iter().map(|note| escaped(note)).collect();
        body += &format!("<tr><td>{name}</td><td>{}</td></tr>\n", notes.join("<br>"));
    }
    body += "</tbody>\n</table>\n";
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

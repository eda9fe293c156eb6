//! The cohort's tables, joined from each scan's own. One line is in memory at a time.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use super::derivative::records_in;
use super::dictionary::dictionary;
use super::inputs::check_content;
use super::tables::TABLES;
use crate::error::{Error, InFile, Result};
use crate::formats::tsv::NOT_KNOWN;
use crate::formats::{Destination, file_name};
use crate::progress::Progress;

/// One scan's table.
struct Part {
    path: PathBuf,
    columns: Vec<String>,
}

/// Rewrites the tables and their dictionaries from those of every finished scan, and gives the tables' paths.
pub fn gather(output: &Path, progress: &Progress) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut without_tables = 0;
    for (person, record) in records_in(output)? {
        for scan in record.finished() {
            let before = files.len();
            files.extend(scan.outputs_of(&person).filter(|path| path.extension() == Some("tsv".as_ref())).cloned());
            without_tables += usize::from(files.len() == before);
        }
    }
    if without_tables > 0 && !files.is_empty() {
        progress.warn(format!("{without_tables} finished scans were made without tables, and have no rows in them"));
    }

    let names: Vec<PathBuf> =
        TABLES.iter().flat_map(|name| ["tsv", "json"].map(|ending| Path::new(name).with_extension(ending))).collect();
    let mut staged = Destination::new(output, &names, &[], true)?.stage()?;
    let mut written = Vec::new();
    for (index, name) in TABLES.iter().enumerate() {
        let progress = progress.share(index, TABLES.len());
        let own = files.iter().filter(|path| file_name(path).ends_with(&format!("_{name}.tsv")));
        let warn = |error: &Error| progress.warn(format!("some rows are missing from {name}.tsv: {error}"));
        let parts: Vec<Part> = own.filter_map(|path| Part::open(output.join(path)).inspect_err(warn).ok()).collect();
        // A later release may have added columns.
        let mut columns: Vec<&str> = Vec::new();
        for column in parts.iter().flat_map(|part| &part.columns) {
            if !columns.contains(&column.as_str()) {
                columns.push(column);
            }
        }
        if parts.is_empty() {
            continue;
        }
        let file = PathBuf::from(format!("{name}.tsv"));
        let path = output.join(&file);
        let mut table = staged.create(&file)?;
        writeln!(table, "{}", columns.join("\t")).in_file(&path)?;
        for (index, part) in parts.iter().enumerate() {
            progress.step("Gathering the tables", index as f32 / parts.len() as f32)?;
            part.copy_rows(&columns, |row| writeln!(table, "{row}"), &path)?;
        }
        table.flush().in_file(&path)?;
        staged.write_json(format!("{name}.json"), &dictionary(&columns))?;
        written.push(path);
    }
    // A table with no dictionary beside it is not ours to remove.
    let stale: Vec<PathBuf> =
        names.into_iter().filter(|name| output.join(name).with_extension("json").exists()).collect();
    staged.commit_without(&stale)?;
    Ok(written)
}

impl Part {
    fn open(path: PathBuf) -> Result<Self> {
        check_content(&path)?;
        let header = Self::lines(&path)?.next().transpose().in_file(&path)?.unwrap_or_default();
        Ok(Self { columns: header.split('\t').map(str::to_owned).collect(), path })
    }

    fn lines(path: &Path) -> Result<io::Lines<BufReader<File>>> {
        Ok(BufReader::new(File::open(path).in_file(path)?).lines())
    }

    /// Hands each row to `write`, with its cells under `columns`. `target` is what that writes to.
    fn copy_rows(&self, columns: &[&str], mut write: impl FnMut(&str) -> io::Result<()>, target: &Path) -> Result<()> {
        let places: Vec<_> = columns.iter().map(|name| self.columns.iter().position(|own| own == name)).collect();
        let is_alike = self.columns == columns;
        for (index, line) in Self::lines(&self.path)?.enumerate().skip(1) {
            let mut row = line.in_file(&self.path)?;
            if row.split('\t').count() != self.columns.len() {
                let cause =
                    format!("line {} does not fit the header; delete the file to have it made again", index + 1);
                return Err(Error::file(&self.path, cause));
            }
            if !is_alike {
                let cells: Vec<&str> = row.split('\t').collect();
                row = places.iter().map(|place| place.map_or(NOT_KNOWN, |i| cells[i])).collect::<Vec<_>>().join("\t");
            }
            write(&row).in_file(target)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::record::{PersonRecord, ScanRecord};

    fn add(output: &Path, person: &str, table: &str) -> PathBuf {
        let path = Path::new(person).join(format!("{person}_regions.tsv"));
        let scan = ScanRecord { outputs: vec![path.clone()], ..ScanRecord::default() };
        PersonRecord { scans: vec![scan], error: None }.write(output, person).unwrap();
        std::fs::write(output.join(&path), table).unwrap();
        output.join(path)
    }

    #[test]
    fn tables_with_other_columns_are_joined_by_name_and_a_broken_one_changes_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let output = folder.path();
        let gathered = || std::fs::read_to_string(output.join("regions.tsv")).unwrap();
        add(output, "sub-a", "region\tmean_fa\n1\t0.2\n");
        add(output, "sub-b", "region\tvolume_ml\tmean_fa\n1\t7.5\t0.3\n");
        add(output, "sub-c", "/annex/objects/SHA256E-s1--0.tsv");
        let (progress, warnings) = Progress::silent().recording();
        assert_eq!(gather(output, &progress).unwrap(), [output.join("regions.tsv")]);
        let expected = "region\tmean_fa\tvolume_ml\n1\t0.2\tn/a\n1\t0.3\t7.5\n";
        assert_eq!(gathered(), expected);
        assert!(warnings.causes()[0].contains("sub-c_regions.tsv: its content is not here"));

        let broken = add(output, "sub-c", "region\tmean_fa\n1\n");
        assert_eq!(gather(output, &progress).unwrap_err().path(), Some(broken.as_path()));
        assert_eq!(gathered(), expected);
    }
}

//! Tables of numbers in text files, such as bval and bvec.

use std::path::Path;

use super::read_text;
use crate::error::{Error, InFile, Result, fail, plain_text};

/// Reads `count` records of one of `widths`, stored in rows or in columns.
pub fn read_table(path: &Path, count: usize, widths: &[usize]) -> Result<Vec<Vec<f32>>> {
    parse_table(&read_text(path)?, count, widths).in_file(path)
}

fn parse_table(text: &str, count: usize, widths: &[usize]) -> Result<Vec<Vec<f32>>> {
    let mut rows: Vec<Vec<f32>> = Vec::new();
    for (line_index, line) in text.lines().enumerate() {
        let content = line.split('#').next().unwrap_or_default().replace('\u{2212}', "-");
        let words = content.split(|c: char| c.is_whitespace() || ",;\"".contains(c)).filter(|word| !word.is_empty());
        let number = |word: &str| {
            let shown: String = plain_text(word).chars().take(20).collect();
            word.parse().map_err(|_| Error::Failed(format!("line {}: \"{shown}\" is not a number", line_index + 1)))
        };
        let row = words.map(number).collect::<Result<Vec<f32>>>()?;
        if !row.is_empty() {
            rows.push(row);
        }
    }
    if rows.len() == count && widths.iter().any(|&width| rows.iter().all(|row| row.len() == width)) {
        return Ok(rows);
    }
    if widths.contains(&rows.len()) && rows.iter().all(|row| row.len() == count) {
        return Ok((0..count).map(|i| rows.iter().map(|row| row[i]).collect()).collect());
    }
    let found: usize = rows.iter().map(Vec::len).sum();
    let hint = if text.contains(',') && !text.contains('.') { " (decimals need a point, not a comma)" } else { "" };
    fail!(
        "it holds {found} numbers on {} lines, but the scan's {count} volumes need {} each{hint}",
        rows.len(),
        widths[0]
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_columns_and_separators_give_the_same_table() {
        let expected = vec![vec![1.0, 0.0, 0.0], vec![0.0, -0.6, 0.8]];
        for text in ["1 0\n0 -0.6\n0 .8\n", "# directions\n1,0,0\n\n0\t-6e-1\t0.8  \n", "1;0\n0;\u{2212}0.6\n0;+0.8"] {
            assert_eq!(parse_table(text, 2, &[3, 4]).unwrap(), expected);
        }
    }

    #[test]
    fn wrong_count_and_words_are_named() {
        assert!(parse_table("0 1000", 3, &[1]).unwrap_err().to_string().contains("2 numbers"));
        assert!(parse_table("0\nlots", 2, &[1]).unwrap_err().to_string().contains("line 2: \"lots\""));
    }
}

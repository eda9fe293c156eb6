//! A diffusion scan with its gradient table and sidecar.

use std::path::{Path, PathBuf};

use glam::Vec3;

use super::{Convention, ImageFile, read_text};
use crate::diffusion::{Dwi, Gradient};
use crate::error::{Error, InFile, Result, fail, plain_text};
use crate::progress::Progress;
use crate::volume::Grid;

#[derive(Clone, Debug, PartialEq)]
pub struct DwiFiles {
    pub image: PathBuf,
    pub bval: Option<PathBuf>,
    /// FSL's three components, or MRtrix3's four columns, which need no `bval`.
    pub bvec: Option<PathBuf>,
    pub sidecar: Option<PathBuf>,
}

impl DwiFiles {
    /// Looks for the files that go with an image: under its own name, then under FSL's plain `bvals` and `bvecs`.
    pub fn beside(image: &Path) -> Self {
        let stem = without_image_extension(image);
        let find = |endings: &[&str], plain: &[&str]| {
            let endings = endings.iter().flat_map(|ending| [ending.to_string(), ending.to_uppercase()]);
            let named = endings.map(|ending| stem.with_added_extension(ending));
            named.chain(plain.iter().map(|name| image.with_file_name(name))).find(|path| path.is_file())
        };
        Self {
            image: image.to_owned(),
            bval: find(&["bval", "bvals"], &["bvals", "bval"]),
            bvec: find(&["bvec", "bvecs", "b"], &["bvecs", "bvec"]),
            sidecar: find(&["json"], &[]),
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [Some(&self.image), self.bval.as_ref(), self.bvec.as_ref(), self.sidecar.as_ref()]
            .into_iter()
            .flatten()
            .map(PathBuf::as_path)
    }

    pub fn has_gradients(&self) -> bool {
        self.bvec.is_some()
    }

    /// Whether the gradients bear the image's own name, or at least have one row for each of its volumes.
    pub fn has_gradients_for(&self, volumes: usize) -> bool {
        self.bvec.as_deref().is_some_and(|bvec| {
            bvec.with_extension("") == without_image_extension(&self.image)
                || read_table(bvec, volumes, &[3, 4]).is_ok()
        })
    }

    pub fn read(&self, progress: &Progress) -> Result<Dwi> {
        self.read_from(ImageFile::open(&self.image, progress)?, progress)
    }

    /// The same, where the image is open already.
    pub fn read_from(&self, mut image: ImageFile, progress: &Progress) -> Result<Dwi> {
        let (grid, count) = (image.header.grid, image.header.frames);
        if count < 7 {
            let shape = image.header.shape_text();
            return Err(Error::file(
                &self.image,
                format!("a diffusion scan has at least 7 volumes, but this has shape {shape}"),
            ));
        }
        let gradients = self.read_gradients(&grid, count, &image.header.gradients)?;
        let mut frames = Vec::new();
        for frame in 0..count {
            progress.step("Reading the diffusion scan", frame as f32 / count as f32)?;
            frames.push(image.next_frame()?);
        }
        Ok(Dwi { grid, frames, gradients, phase_axis: self.phase_axis(progress) })
    }

    fn read_gradients(&self, grid: &Grid, count: usize, embedded: &[[f32; 4]]) -> Result<Vec<Gradient>> {
        let missing = |kind: &str| {
            Error::file(&self.image, format!("there is no .{kind} file beside it; name one with --{kind}"))
        };
        let (bvec, rows) = match &self.bvec {
            Some(path) => (path, read_table(path, count, &[3, 4])?),
            None if embedded.len() == count => (&self.image, embedded.iter().map(|row| row.to_vec()).collect()),
            None => return Err(missing("bvec")),
        };
        let (b_values, world_from_stored) = if rows[0].len() == 4 {
            (rows.iter().map(|row| row[3]).collect(), glam::Mat3::IDENTITY)
        } else {
            let bval = self.bval.as_deref().ok_or_else(|| missing("bval"))?;
            (read_table(bval, count, &[1])?.concat(), Convention::Fsl.world_from_stored(grid))
        };
        let b_file = self.bval.as_deref().filter(|_| rows[0].len() == 3).unwrap_or(bvec);
        if let Some(b) = b_values.iter().find(|b| !(0.0..=1e5).contains(*b)) {
            return Err(Error::file(b_file, format!("{b} is not a b-value in s/mm²")));
        }
        if b_values.iter().all(|&b| b <= Gradient::MAX_UNWEIGHTED_B) {
            return Err(Error::file(b_file, "no volume is diffusion-weighted; b-values must be in s/mm²"));
        }
        let gradient = |(volume, (row, &b)): (usize, (&Vec<f32>, &f32))| {
            let vector = Vec3::from_slice(row);
            if b <= Gradient::MAX_UNWEIGHTED_B {
                return Ok(Gradient { b: 0.0, direction: Vec3::ZERO });
            }
            if !(0.1..1.1).contains(&vector.length()) {
                fail!("volume {} has b = {b} but its direction, {vector}, is not a unit vector", volume + 1);
            }
            // A short vector stands for a lower shell, as in MRtrix3 and FSL.
            let b = if vector.length() < 0.99 { b * vector.length_squared() } else { b };
            Ok(Gradient { b, direction: world_from_stored * vector.normalize() })
        };
        rows.iter().zip(&b_values).enumerate().map(gradient).collect::<Result<_>>().in_file(bvec)
    }

    fn phase_axis(&self, progress: &Progress) -> Option<usize> {
        let path = self.sidecar.as_deref()?;
        let parse = |text: String| {
            serde_json::from_str(&text).map_err(|error| Error::file(path, format!("not valid JSON ({error})")))
        };
        let sidecar: serde_json::Value = read_text(path)
            .and_then(parse)
            .map_err(|error| progress.warn_about(path, format!("{}; ignoring it", error.cause())))
            .ok()?;
        let axis = ["PhaseEncodingDirection", "PhaseEncodingAxis"].iter().find_map(|key| sidecar[key].as_str())?;
        "ijk".find(axis.trim().chars().next()?)
    }
}

/// Whether a file is named as an image is, and is not hidden.
pub fn is_image_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let endings = [".nii", ".mgh", ".mgz", ".mif"];
    !name.starts_with('.') && endings.iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending))
}

/// A path less `.nii.gz`, `.nii`, `.hdr` and the like.
pub fn without_image_extension(path: &Path) -> PathBuf {
    let compressed = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
    if compressed { path.with_extension("").with_extension("") } else { path.with_extension("") }
}

/// Reads `count` records of one of `widths`, stored in rows or in columns.
fn read_table(path: &Path, count: usize, widths: &[usize]) -> Result<Vec<Vec<f32>>> {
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

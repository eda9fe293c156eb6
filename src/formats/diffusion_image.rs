//! Telling what an image file holds, and reading tensors, ODFs and vectors into world axes.

use glam::{Mat3, Vec3};

use super::image::Header;
use super::{Convention, DwiFiles, ImageFile};
use crate::diffusion::{Density, Fibres, Manifold, Shares, Tensor, sh};
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::volume::statistics::quantile;
use crate::volume::{Channels, Field, Grid, Support, Volume};

/// What a file is taken for, from its header and the files beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Scalar,
    /// Shares of fluid, grey and white matter. Only the name tells them from vectors.
    Tissue,
    Vectors,
    /// Tensors, or perhaps an order-2 series: only the values can tell.
    SixComponents,
    Harmonics,
    Dwi,
    Unknown,
}

/// The values of an image file, in the program's own convention.
pub enum Values {
    Scalar(Volume<f32>),
    Tissue(Field<Shares>),
    Vectors(Field<Vec3>),
    Tensors(Field<Tensor>),
    Odfs(Field<Density>),
}

/// The word of a file's name that says what it holds: its BIDS `param`, or else the last.
pub fn map_named_by(name: &str) -> String {
    let stem = name.split('.').next().unwrap_or_default().to_ascii_lowercase();
    let parameter = stem.split('_').find_map(|entity| entity.strip_prefix("param-"));
    parameter.or_else(|| stem.rsplit(['_', '-']).next()).unwrap_or_default().to_owned()
}

impl ImageFile {
    pub fn content(&self) -> Content {
        let is_series = |frames| (4..=16).step_by(2).any(|order| sh::count(order) == frames);
        match self.header.frames {
            1 => Content::Scalar,
            3 if map_named_by(&self.name) == "tissue" => Content::Tissue,
            3 => Content::Vectors,
            6 => Content::SixComponents,
            _ if !self.header.gradients.is_empty() => Content::Dwi,
            // A folder's plain `bvecs` may belong to another image in it.
            frames if is_series(frames) && !DwiFiles::beside(&self.path).has_gradients_for(frames) => {
                Content::Harmonics
            }
            _ if DwiFiles::beside(&self.path).has_gradients() => Content::Dwi,
            _ => Content::Unknown,
        }
    }

    /// Reads the values. `fallback` is the user's word on the convention, for a file that does not name its own.
    pub fn into_values(mut self, fallback: Option<Convention>, progress: &Progress) -> Result<Values> {
        self.read_values(fallback, progress)
    }

    /// The same, leaving in the header the convention by which they were read.
    pub fn read_values(&mut self, fallback: Option<Convention>, progress: &Progress) -> Result<Values> {
        let stated = self.header.convention.or(fallback);
        let (grid, path) = (self.header.grid, self.path.clone());
        let assume = |what: String| progress.warn_about(&path, what);
        let harmonics = |header: &mut Header, stored: Field<[f32; 45]>| {
            let may_be_dipy = header.format.starts_with("NIfTI");
            let convention = stated.or_else(|| may_be_dipy.then(|| harmonics_convention(&stored, &assume)));
            Values::Odfs(stored.map(header.convention.insert(convention.unwrap_or_default()).harmonics_reader(&grid)))
        };
        Ok(match self.content() {
            Content::Scalar => Values::Scalar(Volume { grid, data: self.next_frame()? }),
            Content::Tissue => Values::Tissue(self.read_components::<3>()?.map(|&shares| bytemuck::cast(shares))),
            Content::Vectors => {
                let stored = self.read_components::<3>()?.map(|&stored| Vec3::from(stored));
                // A colour map has no signs left to turn.
                let is_colour = stored.values.iter().all(|vector| vector.min_element() >= 0.0)
                    && stored.values.iter().any(|vector| !vector.is_normalized());
                let convention = match stated {
                    _ if is_colour => Convention::Mrtrix,
                    None => vector_convention(&stored, &assume).map_err(|cause| Error::file(&path, cause))?,
                    Some(stated) => stated,
                };
                let rotation = self.header.convention.insert(convention).world_from_stored(&grid);
                Values::Vectors(stored.map(|&vector| rotation * vector))
            }
            Content::Harmonics => {
                if self.header.frames > sh::count(sh::MAX_ORDER) {
                    assume(format!("using spherical harmonics up to order {} only", sh::MAX_ORDER));
                }
                let stored = self.read_components()?;
                harmonics(&mut self.header, stored)
            }
            Content::SixComponents => {
                let stored = self.read_components::<6>()?;
                self.header.convention = tensor_convention(&stored, self.header.symmetric_matrix, stated, &assume)
                    .map_err(|cause| Error::file(&path, cause))?;
                match self.header.convention {
                    Some(convention) => {
                        Values::Tensors(in_standard_units(stored.map(convention.tensor_reader(&grid)), &assume))
                    }
                    None => harmonics(
                        &mut self.header,
                        stored.map(|six| std::array::from_fn(|i| six.get(i).copied().unwrap_or(0.0))),
                    ),
                }
            }
            Content::Dwi => {
                return Err(Error::file(&path, "this is a raw diffusion scan; run `dtisynth fit` on it first"));
            }
            Content::Unknown => {
                let shape = self.header.shape_text();
                return Err(Error::file(
                    &path,
                    format!(
                        "a shape of {shape} is not a map, tensors or spherical harmonics, and there are no gradient files beside it"
                    ),
                ));
            }
        })
    }

    /// The first `N` volumes as a field; any that the file lacks are zero. All-zero voxels are "no data".
    fn read_components<const N: usize>(&mut self) -> Result<Field<[f32; N]>> {
        // A series has its mean first, but a vector or tensor may start with zeros.
        let deciding = if N <= 6 { N } else { 1 };
        let mut first = Vec::new();
        for _ in 0..deciding {
            first.push(self.next_frame()?);
        }
        let support =
            Support::new(&Volume::from_fn(self.header.grid, |i, _| first.iter().any(|frame| frame[i] != 0.0)));
        if support.len() == 0 {
            return Err(Error::file(&self.path, "the image holds nothing but zeros"));
        }
        let mut values = vec![[0.0; N]; support.len()];
        let mut first = first.into_iter();
        for component in 0..N.min(self.header.frames) {
            let frame = first.next().map_or_else(|| self.next_frame(), Ok)?;
            values
                .iter_mut()
                .zip(support.indices())
                .for_each(|(value, &index)| value[component] = frame[index as usize]);
        }
        Ok(Field { support, values })
    }
}

/// The convention of six volumes; `None` if they are an order-2 series.
fn tensor_convention(
    stored: &Field<[f32; 6]>,
    symmetric_matrix: bool,
    stated: Option<Convention>,
    assume: &dyn Fn(String),
) -> Result<Option<Convention>, String> {
    let grid = stored.grid();
    let share = |test: &dyn Fn(&[f32; 6]) -> bool| {
        let sample = stored.values.iter().step_by(stored.values.len() / 5000 + 1);
        sample.clone().filter(|values| test(values)).count() as f32 / sample.count() as f32
    };
    let definite = |convention: Convention| {
        let read = convention.tensor_reader(grid);
        share(&|values| read(values).is_valid())
    };
    let orders =
        [Convention::Mrtrix, Convention::Fsl, Convention::Dipy].map(|convention| (convention, definite(convention)));
    let (best, best_share) = orders.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(orders[0]);
    if let Some(stated) = stated
        && definite(stated) >= 0.5 * best_share
        && (best_share >= 0.5 || symmetric_matrix)
    {
        return Ok(Some(stated));
    }
    if best_share < 0.5 {
        if !symmetric_matrix
            && share(&|values| values[0] > 0.0) > 0.95
            && share(&|values| values[1..].iter().all(|&v| v >= 0.0)) < 0.5
        {
            assume("taking its six volumes for order-2 spherical harmonics, since they are not tensors".to_owned());
            return Ok(None);
        }
        return stated.map(Some).ok_or_else(|| {
            "its six volumes are not positive definite tensors in any known order; name the order with --convention"
                .to_owned()
        });
    }
    let mut chosen = best;
    if best == Convention::Dipy {
        // DIPY and ANTs share an order, and differ by a flip on right-handed grids only.
        let fibres = || Fibres::of(&stored.map(Convention::Ants.tensor_reader(grid)));
        chosen = most_coherent(grid, &[Convention::Ants, Convention::Dipy], fibres)
            .ok_or("these tensors may be DIPY's or ANTs', which differ by a flip; say which with --convention")?;
    }
    assume(match stated {
        Some(stated) => {
            format!("its values fit the {} convention and not {}; reading it so", chosen.name(), stated.name())
        }
        None => format!("its values fit the {} convention; reading it so", chosen.name()),
    });
    Ok(Some(chosen))
}

/// MRtrix3's basis, unless fibres run clearly more coherently in one of DIPY's.
fn harmonics_convention(stored: &Field<[f32; 45]>, assume: &dyn Fn(String)) -> Convention {
    let coherence = |convention: Convention| {
        let read = convention.harmonics_reader(stored.grid());
        (convention, Fibres::of_series(&stored.map(|series| read(series).second_order())).coherence(Mat3::IDENTITY))
    };
    let [usual, legacy, corrected] = [Convention::Mrtrix, Convention::Dipy, Convention::Descoteaux07].map(coherence);
    let better = |a: (Convention, f32), b: (Convention, f32)| if Fibres::clearly_better(b.1, a.1) { b } else { a };
    let chosen = better(usual, better(legacy, corrected)).0;
    assume(format!("assuming {} spherical harmonic basis; name another with --convention", chosen.basis_name()));
    chosen
}

fn vector_convention(stored: &Field<Vec3>, assume: &dyn Fn(String)) -> Result<Convention, &'static str> {
    let candidates = [Convention::Mrtrix, Convention::Fsl, Convention::Ants];
    let chosen = most_coherent(stored.grid(), &candidates, || Fibres::of_vectors(stored)).ok_or(
        "these vectors may be in world axes or in the image's own; say which tool wrote them with --convention",
    )?;
    assume(format!("its values fit the {} convention; reading it so", chosen.name()));
    Ok(chosen)
}

/// Of conventions that differ only in their axes, the one under which fibres run clearly most coherently.
/// `fibres` are as the first candidate reads them.
fn most_coherent(grid: &Grid, candidates: &[Convention], fibres: impl FnOnce() -> Fibres) -> Option<Convention> {
    let change =
        |convention: Convention| convention.world_from_stored(grid) * candidates[0].world_from_stored(grid).transpose();
    let mut distinct: Vec<Convention> = Vec::new();
    for &candidate in candidates {
        // Reversing every axis changes no fibre.
        let same = |other: &Convention| {
            [1.0, -1.0].iter().any(|&sign| change(*other).abs_diff_eq(change(candidate) * sign, 1e-3))
        };
        distinct.extend((!distinct.iter().any(same)).then_some(candidate));
    }
    if let [only] = distinct[..] {
        return Some(only);
    }
    let fibres = fibres();
    let mut scores: Vec<(f32, Convention)> =
        distinct.into_iter().map(|convention| (fibres.coherence(change(convention)), convention)).collect();
    scores.sort_by(|a, b| b.0.total_cmp(&a.0));
    Fibres::clearly_better(scores[0].0, scores[1].0).then_some(scores[0].1)
}

/// Brain tissue has an MD near 8e-4 mm²/s, so other units stand out by powers of a thousand.
fn in_standard_units(tensors: Field<Tensor>, assume: &dyn Fn(String)) -> Field<Tensor> {
    let typical_md = quantile(tensors.values.iter().map(Tensor::md).collect(), 0.5);
    let (factor, unit) = match typical_md {
        30.0..3e4 => (1e-6, "µm²/s"),
        0.03..30.0 => (1e-3, "µm²/ms"),
        3e-11..3e-8 => (1e6, "m²/s"),
        _ => return tensors,
    };
    assume(format!("taking its diffusivities to be in {unit}"));
    tensors.map(|tensor| tensor.scaled(factor))
}

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use glam::{DVec3, UVec2};

use super::Terminal;
use super::output::within;
use crate::error::{Error, Result, fail};
use crate::formats::{Convention, Destination};
use crate::render::{
    Camera, GlyphShape, PictureView, Renderer, Role, Scene, Solid, ViewKind, draw_picture, save_picture,
};
use crate::study::load_all;

/// Draw images, glyphs and streamlines to a PNG, with no display
#[derive(clap::Args)]
pub struct Render {
    /// Images, tensors, ODFs, streamlines, a raw diffusion scan, or a folder of results
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[arg(short, long, value_name = "PNG")]
    output: PathBuf,
    #[arg(long, value_enum, default_value = "all")]
    view: View,
    /// The layers to draw [default: anatomy, colour FA, the outline and streamlines]
    #[arg(long, value_enum, value_delimiter = ',', value_name = "LAYER")]
    show: Vec<Role>,
    /// The point that the slices pass through and are centred on, in world mm [default: the middle]
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_point)]
    at: Option<DVec3>,
    /// What the shorter side of each view spans [default: the whole brain]
    #[arg(long, value_name = "MM", value_parser = within(0.1..=10_000.0))]
    fov: Option<f64>,
    /// In pixels [default: 1024x1024, or 1536x512 for all]
    #[arg(long, value_name = "WxH", value_parser = parse_size)]
    size: Option<UVec2>,
    /// Put the subject's right on the left
    #[arg(long)]
    radiological: bool,
    /// Leave out letters, bars and keys. The notice on synthetic data stays
    #[arg(long)]
    no_annotations: bool,
    /// The shape of tensor glyphs
    #[arg(long, value_enum)]
    glyph: Option<GlyphShape>,
    /// A glyph in every N voxels [default: as many as can be told apart]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    glyph_spacing: Option<u8>,
    /// Leave out glyphs with less FA, GFA or FOD amplitude
    #[arg(long, value_name = "FA", default_value_t = 0.0, value_parser = within(0.0..=1.0))]
    threshold: f64,
    /// In 3D, draw the brain's translucent surface in place of the three slices
    #[arg(long)]
    surface: bool,
    /// Mark the peaks of ODFs and FODs
    #[arg(long)]
    peaks: bool,
    /// Draw ODFs to scale, not stretched from their minimum
    #[arg(long)]
    no_min_max: bool,
    /// The layout of a file that does not name its own [default: detected]
    #[arg(long, value_enum)]
    convention: Option<Convention>,
    /// The series to read from a DICOM folder
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// Replace the picture if it exists
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum View {
    Axial,
    Coronal,
    Sagittal,
    #[value(name = "3d")]
    Solid,
    /// The three slices
    All,
}

pub(super) fn parse_point(text: &str) -> Result<DVec3, String> {
    let numbers: Option<Vec<f64>> =
        text.split(',').map(|word| word.trim().parse().ok().filter(|value: &f64| value.abs() < 1e6)).collect();
    numbers
        .filter(|numbers| numbers.len() == 3)
        .map(|numbers| DVec3::from_slice(&numbers))
        .ok_or_else(|| "must be three numbers, such as 0,-18,20".to_owned())
}

fn parse_size(text: &str) -> Result<UVec2, String> {
    let side = |word: &str| word.parse().ok().filter(|side| crate::render::PICTURE_SIDES.contains(side));
    let size = text.split_once(['x', 'X']).and_then(|(width, height)| Some(UVec2::new(side(width)?, side(height)?)));
    size.ok_or_else(|| format!("must be like 1024x768, with sides in {:?}", crate::render::PICTURE_SIDES))
}

impl Render {
    /// Draws the picture, writes it and prints its path. The name must end in `.png`.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        if !self.output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
            return Err(Error::file(&self.output, "the name of the picture must end in .png"));
        }
        let inputs: Vec<&Path> = self.files.iter().map(PathBuf::as_path).collect();
        let destination = Destination::of_file(&self.output, &inputs, self.force)?;
        // Opening an adapter takes about as long as reading the files.
        let renderer = std::thread::spawn(Renderer::headless);
        let scene = self.scene(terminal);
        let renderer = renderer.join().map_err(|panic| Error::Failed(crate::error::panic_message(&*panic)))?;
        let scene = scene?;
        let mut renderer = renderer?;

        let kinds =
            if self.view == View::All { &ViewKind::ALL[..3] } else { &ViewKind::ALL[self.view as usize..][..1] };
        let size = self.size.unwrap_or(if self.view == View::All { UVec2::new(1536, 512) } else { UVec2::splat(1024) });
        let cells = match (kinds.len(), size.as_vec2()) {
            (1, _) => UVec2::ONE,
            (_, size) if size.x >= 1.6 * size.y => UVec2::new(3, 1),
            (_, size) if size.y >= 1.6 * size.x => UVec2::new(1, 3),
            _ => UVec2::new(2, 2),
        };
        let view = |(index, &kind): (u32, &ViewKind)| {
            let mut camera = scene.fitted_camera(kind, size / cells, Camera::DEFAULT_ORBIT);
            camera.centre = self.at.unwrap_or(camera.centre);
            camera.mm_per_pixel =
                self.fov.map_or(camera.mm_per_pixel, |fov| fov as f32 / camera.size.min_element() as f32);
            PictureView {
                scene: scene.clone(),
                kind,
                camera,
                corner: UVec2::new(index % cells.x, index / cells.x) * camera.size,
            }
        };
        let views: Vec<_> = (0..).zip(kinds).map(view).collect();
        let picture = draw_picture(&mut renderer, size, &views, 1.0, !self.no_annotations)?;
        destination.write_file(&self.output, |path| save_picture(&picture, path))?;
        terminal.print_path(&self.output)
    }

    fn scene(&self, terminal: &Terminal) -> Result<Scene> {
        let progress = terminal.job();
        let mut scene = Scene { radiological: self.radiological, ..Scene::default() };
        if self.surface {
            scene.solid = Solid::SURFACE;
        }
        let with_fods = self.show.contains(&Role::Fods);
        for loaded in load_all(&self.files, self.series, self.convention, with_fods, &progress)? {
            scene.add(loaded.layers);
        }
        for role in &self.show {
            // A scalar file's name is only a guess at what it holds, and the user's word is better.
            let is_guess = |layer: &&mut crate::render::Layer| {
                let may_be_other = layer.role.is_scalar() && layer.role != Role::Abnormality;
                role.is_scalar() && may_be_other && matches!(layer.data, crate::render::Data::Image(_))
            };
            if !scene.layers.iter().any(|layer| layer.role == *role) {
                let Some(layer) =
                    scene.layers.iter_mut().filter(is_guess).rfind(|layer| !self.show.contains(&layer.role))
                else {
                    fail!(
                        "none of the files gives the layer {}",
                        role.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
                    );
                };
                *layer = crate::render::Layer::new(layer.name.clone(), *role, layer.data.clone(), layer.origin);
            }
        }
        scene.show_only(&if self.show.is_empty() { scene.default_roles() } else { self.show.clone() });
        scene.cursor = self.at.unwrap_or_else(|| scene.middle());
        let within_bounds = |[low, high]: [DVec3; 2]| scene.cursor.cmpge(low).all() && scene.cursor.cmple(high).all();
        if !scene.layers.iter().any(|layer| within_bounds(layer.hull.bounds(glam::DAffine3::IDENTITY))) {
            progress.warn(format!(
                "the point {:.0} is outside the data, whose middle is {:.0}",
                scene.cursor,
                scene.middle()
            ));
        }
        for look in scene.layers.iter_mut().map(|layer| &mut layer.look) {
            look.shape = self.glyph.unwrap_or(look.shape);
            look.glyph_spacing = self.glyph_spacing.unwrap_or(0).into();
            look.threshold = self.threshold as f32;
            look.peaks = self.peaks;
            look.min_max = !self.no_min_max;
        }
        Ok(scene)
    }
}

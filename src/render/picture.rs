//! Pictures of any size, with their annotations, as PNG files.

use std::path::Path;

use ab_glyph::{Font, FontRef, ScaleFont};
use glam::{UVec2, Vec2};
use image::{GenericImage, RgbImage};

use super::{Camera, DrawList, Mark, Renderer, Scene, ViewKind, annotate};
use crate::error::{Error, Result};
use crate::formats::write_atomically;

/// The widths and heights that a picture may have, in pixels.
pub const PICTURE_SIDES: std::ops::RangeInclusive<u32> = 16..=16_384;

/// One view within a picture.
pub struct PictureView {
    pub scene: Scene,
    pub kind: ViewKind,
    pub camera: Camera,
    /// Its top left pixel.
    pub corner: UVec2,
}

/// `glyph_scale` is the pixels per point by which glyphs are spaced. Text grows with the views.
pub fn draw_picture(
    renderer: &mut Renderer,
    size: UVec2,
    views: &[PictureView],
    glyph_scale: f32,
    annotated: bool,
) -> Result<RgbImage> {
    let mut picture = RgbImage::new(size.x, size.y);
    for view in views {
        let camera = view.camera;
        let mut pixels = RgbImage::new(camera.size.x, camera.size.y);
        let starts = |side: u32| (0..side).step_by(Renderer::MAX_SIDE as usize);
        for start in starts(camera.size.y).flat_map(|y| starts(camera.size.x).map(move |x| UVec2::new(x, y))) {
            let size = (camera.size - start).min(UVec2::splat(Renderer::MAX_SIDE));
            let tile =
                Camera { centre: camera.world_from_pixel(start.as_vec2() + 0.5 * size.as_vec2()), size, ..camera };
            let part = renderer.capture(&DrawList::of_scene(&view.scene, view.kind, tile, glyph_scale))?;
            pixels.copy_from(&part, start.x, start.y).map_err(Error::failed)?;
        }
        let text_scale = (camera.size.min_element() as f32 / 480.0).max(1.0);
        paint(&mut pixels, &annotate(&view.scene, view.kind, &camera, text_scale, annotated), text_scale)?;
        picture.copy_from(&pixels, view.corner.x, view.corner.y).map_err(Error::failed)?;
    }
    Ok(picture)
}

/// Writes a PNG, whole or not at all.
pub fn save_picture(picture: &RgbImage, path: &Path) -> Result<()> {
    write_atomically(path, |output| picture.write_to(output, image::ImageFormat::Png).map_err(std::io::Error::other))
}

/// `scale` is the picture's pixels per point.
pub fn paint(picture: &mut RgbImage, marks: &[Mark], scale: f32) -> Result<()> {
    let font = FontRef::try_from_slice(epaint_default_fonts::HACK_REGULAR).map_err(Error::failed)?;
    let size = UVec2::from(picture.dimensions()).as_vec2();
    let mut blend = |at: Vec2, colour: [u8; 3], coverage: f32| {
        if let Some(pixel) = picture.get_pixel_mut_checked(at.x as u32, at.y as u32).filter(|_| at.min_element() >= 0.0)
        {
            pixel.0 = std::array::from_fn(|i| {
                (f32::from(pixel[i]) + coverage.min(1.0) * (f32::from(colour[i]) - f32::from(pixel[i]))) as u8
            });
        }
    };
    for mark in marks {
        match mark {
            Mark::Box { from, to, colour } => {
                for at in pixels_in(from * scale, to * scale) {
                    blend(at, *colour, 1.0);
                }
            }
            Mark::Line { from, to, colour } => {
                let [from, to] = [from, to].map(|end| end * scale);
                let radius = 0.5 * Mark::STROKE * scale;
                let along = to - from;
                for at in pixels_in(from.min(to) - radius - 1.0, (from.max(to) + radius + 1.0).min(size)) {
                    let offset = at + 0.5 - from;
                    let share = (offset.dot(along) / along.length_squared().max(f32::MIN_POSITIVE)).clamp(0.0, 1.0);
                    blend(at, *colour, (radius + 0.5 - offset.distance(share * along)).max(0.0));
                }
            }
            Mark::Text { text, at, anchor, size, colour } => {
                let font = font.as_scaled(size * scale);
                let advance = font.h_advance(font.glyph_id('0'));
                let extent = Vec2::new(advance * text.chars().count() as f32, font.height());
                let corner = (at * scale - anchor * extent).round();
                // A dark backing keeps the text legible over tissue and glyphs.
                for at in pixels_in(corner - Vec2::X * scale, corner + extent + Vec2::X * scale) {
                    blend(at, [0; 3], 0.7);
                }
                for (index, character) in text.chars().enumerate() {
                    let position = ab_glyph::point(corner.x + advance * index as f32, corner.y + font.ascent().round());
                    let glyph = ab_glyph::Glyph { position, ..font.scaled_glyph(character) };
                    let Some(outline) = font.outline_glyph(glyph) else { continue };
                    let start = Vec2::new(outline.px_bounds().min.x, outline.px_bounds().min.y);
                    outline.draw(|x, y, coverage| blend(start + UVec2::new(x, y).as_vec2(), *colour, coverage));
                }
            }
        }
    }
    Ok(())
}

fn pixels_in(from: Vec2, to: Vec2) -> impl Iterator<Item = Vec2> {
    let [from, to] = [from, to].map(|corner| corner.round().as_uvec2());
    (from.y..to.y).flat_map(move |y| (from.x..to.x).map(move |x| UVec2::new(x, y).as_vec2()))
}

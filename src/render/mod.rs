//! Drawing a scene with wgpu and `shaders/*.wgsl`. The window, `dtisynth render` and the tests all come through here.
//!
//! A [`Scene`] and a [`Camera`] are first cut down, on the CPU, to a [`DrawList`] of just what is visible. The
//! [`Renderer`] then draws that list and keeps nothing of it.

mod adapter;
mod annotations;
mod camera;
mod colour;
mod contour;
mod data;
mod draw_list;
mod glyph_items;
mod glyphs;
mod hull;
mod layer;
mod meshes;
mod picture;
mod pipelines;
mod quality;
mod renderer;
mod scene;
mod silhouettes;
mod slice;
mod slice_cache;
mod software;
mod surface;
mod tracts;

pub use adapter::{NO_ADAPTER_ADVICE, best_adapter, device_descriptor};
pub use annotations::{Mark, annotate, short};
pub use camera::{Camera, Plane, ViewKind};
pub use colour::{ColourMap, OUTLINE_COLOUR, kind_key};
pub use data::{Data, Measure, Odfs, moved_streamlines};
pub use draw_list::DrawList;
pub use hull::Hull;
pub use layer::{ABNORMALITY_LAYERS, GlyphShape, LESION_LAYER, Layer, Look, Role};
pub use picture::{PICTURE_SIDES, PictureView, draw_picture, paint, save_picture};
pub use quality::quality_picture;
pub use renderer::{Canvas, Renderer};
pub use scene::{Scene, Solid};
pub use software::draw_on_cpu;

#[cfg(test)]
mod tests;

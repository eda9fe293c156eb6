//! The render pipelines, one per shader.

use wgpu::{PrimitiveTopology, VertexAttribute, VertexBufferLayout, VertexStepMode, vertex_attr_array};

use super::glyphs::{OdfInstance, TensorGlyph};
use super::silhouettes::Silhouette;
use super::tracts::{LineVertex, TubeSegment};

/// Of a canvas. It is not an sRGB format, so what the shaders give is stored as it is.
pub const COLOUR_FORMAT: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8Unorm;
/// Of a canvas's depth buffer.
pub const DEPTH_FORMAT: wgpu::TextureFormat = wgpu::TextureFormat::Depth32Float;

/// A shader, with the choices that need a pipeline of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shader {
    /// Only the 3D view, which is `solid`, needs a slice's depth; and only a `mapped` one needs a colour map.
    Slice {
        solid: bool,
        mapped: bool,
    },
    Ellipsoid,
    Superquadric,
    Odf,
    Silhouette {
        solid: bool,
    },
    Lines,
    Tubes,
    /// The first pass is not `coloured`.
    Glass {
        coloured: bool,
    },
}

const GLYPH: &[VertexAttribute] =
    &vertex_attr_array![0 => Float32x3, 1 => Float32x3, 2 => Float32x3, 3 => Float32x3, 4 => Float32x4, 5 => Float32x2];
const GLOBE: &[VertexAttribute] = &vertex_attr_array![6 => Float32x2];
const ODF: &[VertexAttribute] = &vertex_attr_array![0 => Float32x3, 1 => Float32x4];
const SILHOUETTE: &[VertexAttribute] =
    &vertex_attr_array![0 => Float32x4, 1 => Float32x4, 2 => Float32x4, 3 => Float32x2, 4 => Float32x3];
const TUBE: &[VertexAttribute] =
    &vertex_attr_array![0 => Float32x3, 1 => Float32x3, 2 => Float32x3, 3 => Float32x3, 4 => Unorm8x4, 5 => Float32];
const GLASS: &[VertexAttribute] = &vertex_attr_array![0 => Float32x3, 1 => Float32x3];
const SPHERE: &[VertexAttribute] = &vertex_attr_array![2 => Float32x4];
const LINE: &[VertexAttribute] = &vertex_attr_array![0 => Float32x3, 1 => Unorm8x4];

impl Shader {
    /// Its WGSL, after the code that all of them share.
    pub fn source(self) -> String {
        let body = match self {
            Self::Slice { .. } => include_str!("../../shaders/slice.wgsl"),
            Self::Ellipsoid => include_str!("../../shaders/ellipsoid.wgsl"),
            Self::Superquadric => include_str!("../../shaders/superquadric.wgsl"),
            Self::Odf => include_str!("../../shaders/odf.wgsl"),
            Self::Silhouette { .. } => include_str!("../../shaders/silhouette.wgsl"),
            Self::Lines => include_str!("../../shaders/lines.wgsl"),
            Self::Tubes => include_str!("../../shaders/tube.wgsl"),
            Self::Glass { .. } => include_str!("../../shaders/glass.wgsl"),
        };
        let mapped = matches!(self, Self::Slice { mapped: true, .. });
        format!("const MAPPED = {mapped};\n{}{body}", include_str!("../../shaders/scene_common.wgsl"))
    }

    /// Compiles it, for so many samples in each pixel.
    pub fn pipeline(self, device: &wgpu::Device, samples: u32) -> wgpu::RenderPipeline {
        let buffer = |size: usize, step_mode, attributes| {
            Some(VertexBufferLayout { array_stride: size as u64, step_mode, attributes })
        };
        let glyphs = buffer(size_of::<TensorGlyph>(), VertexStepMode::Instance, GLYPH);
        let (topology, buffers) = match self {
            Self::Slice { .. } => (PrimitiveTopology::TriangleStrip, vec![]),
            Self::Ellipsoid => (PrimitiveTopology::TriangleStrip, vec![glyphs]),
            Self::Superquadric => {
                (PrimitiveTopology::TriangleList, vec![glyphs, buffer(8, VertexStepMode::Vertex, GLOBE)])
            }
            Self::Odf => (
                PrimitiveTopology::TriangleList,
                vec![
                    buffer(size_of::<OdfInstance>(), VertexStepMode::Instance, ODF),
                    buffer(16, VertexStepMode::Vertex, SPHERE),
                ],
            ),
            Self::Silhouette { .. } => (
                PrimitiveTopology::TriangleStrip,
                vec![buffer(size_of::<Silhouette>(), VertexStepMode::Instance, SILHOUETTE)],
            ),
            Self::Tubes => (
                PrimitiveTopology::TriangleStrip,
                vec![buffer(size_of::<TubeSegment>(), VertexStepMode::Instance, TUBE)],
            ),
            Self::Glass { .. } => (PrimitiveTopology::TriangleList, vec![buffer(24, VertexStepMode::Vertex, GLASS)]),
            Self::Lines => {
                (PrimitiveTopology::LineList, vec![buffer(size_of::<LineVertex>(), VertexStepMode::Vertex, LINE)])
            }
        };
        let label = format!("{self:?}");
        let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
            label: Some(&label),
            source: wgpu::ShaderSource::Wgsl(self.source().into()),
        });
        let uses_depth = !matches!(self, Self::Slice { solid: false, .. } | Self::Silhouette { solid: false });
        let target = wgpu::ColorTargetState {
            blend: Some(wgpu::BlendState::PREMULTIPLIED_ALPHA_BLENDING),
            write_mask: if self == (Self::Glass { coloured: false }) {
                wgpu::ColorWrites::empty()
            } else {
                wgpu::ColorWrites::ALL
            },
            format: COLOUR_FORMAT,
        };
        device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: Some(&label),
            layout: None,
            vertex: wgpu::VertexState {
                module: &module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &buffers,
            },
            fragment: Some(wgpu::FragmentState {
                module: &module,
                entry_point: None,
                compilation_options: Default::default(),
                targets: &[Some(target)],
            }),
            primitive: wgpu::PrimitiveState {
                topology,
                cull_mode: (topology == PrimitiveTopology::TriangleList).then_some(wgpu::Face::Back),
                ..Default::default()
            },
            depth_stencil: Some(wgpu::DepthStencilState {
                format: DEPTH_FORMAT,
                depth_write_enabled: Some(uses_depth),
                depth_compare: Some(if uses_depth {
                    wgpu::CompareFunction::LessEqual
                } else {
                    wgpu::CompareFunction::Always
                }),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState { count: samples, ..Default::default() },
            multiview_mask: None,
            cache: None,
        })
    }
}

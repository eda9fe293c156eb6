//! Putting a canvas into the window. On a software adapter, egui's own image shader would take most of a frame.

use eframe::egui_wgpu::{Callback, CallbackResources, CallbackTrait, RenderState};
use egui::{PaintCallbackInfo, Rect, Ui};

use crate::render::{Canvas, Renderer};

/// The pipeline that copies a canvas into the window.
pub struct Blitter {
    device: wgpu::Device,
    pipeline: wgpu::RenderPipeline,
}

struct Blit {
    pipeline: wgpu::RenderPipeline,
    picture: wgpu::BindGroup,
    corner: wgpu::Buffer,
}

impl Blitter {
    /// For the format of the window's surface, whether sRGB or not.
    pub fn new(state: &RenderState) -> Self {
        let module = &state.device.create_shader_module(wgpu::include_wgsl!("../../shaders/blit.wgsl"));
        let constants = &[("LINEAR", f64::from(state.target_format.is_srgb()))];
        let options = || wgpu::PipelineCompilationOptions { constants, ..Default::default() };
        let corner = wgpu::VertexBufferLayout {
            array_stride: 8,
            step_mode: wgpu::VertexStepMode::Instance,
            attributes: &wgpu::vertex_attr_array![0 => Float32x2],
        };
        let pipeline = state.device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: Some("blit"),
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: options(),
                buffers: &[Some(corner)],
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: None,
                compilation_options: options(),
                targets: &[Some(state.target_format.into())],
            }),
            primitive: wgpu::PrimitiveState { topology: wgpu::PrimitiveTopology::TriangleStrip, ..Default::default() },
            depth_stencil: None,
            multisample: Default::default(),
            multiview_mask: None,
            cache: None,
        });
        Self { device: state.device.clone(), pipeline }
    }

    /// Shows `canvas` with its top left at that of `rect`.
    pub fn paint(&self, ui: &Ui, rect: Rect, canvas: &Canvas, renderer: &Renderer) {
        let corner = (rect.min * ui.pixels_per_point()).round();
        let rect = Rect::from_min_size(corner, egui::vec2(canvas.size.x as f32, canvas.size.y as f32));
        let corner = renderer.buffer(&[corner.x, corner.y], wgpu::BufferUsages::VERTEX);
        let picture = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.pipeline.get_bind_group_layout(0),
            entries: &[wgpu::BindGroupEntry { binding: 0, resource: wgpu::BindingResource::TextureView(&canvas.view) }],
        });
        let blit = Blit { pipeline: self.pipeline.clone(), picture, corner };
        ui.painter().add(Callback::new_paint_callback(rect / ui.pixels_per_point(), blit));
    }
}

impl CallbackTrait for Blit {
    fn paint(&self, _: PaintCallbackInfo, pass: &mut wgpu::RenderPass<'static>, _: &CallbackResources) {
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.picture, &[]);
        pass.set_vertex_buffer(0, self.corner.slice(..));
        pass.draw(0..4, 0..1);
    }
}

#[test]
fn the_shader_is_portable() {
    crate::testing::assert_portable(include_str!("../../shaders/blit.wgsl"));
}

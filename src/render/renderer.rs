//! Drawing a list on the GPU.

use std::collections::HashMap;

use bytemuck::{Pod, Zeroable};
use glam::{Mat3, UVec2, Vec3};
use wgpu::util::DeviceExt;
use wgpu::{BufferUsages, TextureUsages};

use super::ColourMap;
use super::adapter::{device_descriptor, headless_adapter};
use super::draw_list::{DrawList, Entry, Glass, Item, SliceImage};
use super::pipelines::{COLOUR_FORMAT, DEPTH_FORMAT, Shader};
use crate::error::{Error, Result};

/// A device that draws lists onto canvases.
pub struct Renderer {
    device: wgpu::Device,
    queue: wgpu::Queue,
    samples: u32,
    sampler: wgpu::Sampler,
    /// Compiled on first use, which keeps start-up short.
    pipelines: HashMap<Shader, wgpu::RenderPipeline>,
}

/// A picture on the GPU.
pub struct Canvas {
    pub size: UVec2,
    pub view: wgpu::TextureView,
    multisampled: Option<wgpu::TextureView>,
    depth: wgpu::TextureView,
}

/// `Draw` in `scene_common.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Uniforms {
    view_from_world: [[f32; 4]; 3],
    turn: [[f32; 4]; 3],
    scale: [f32; 4],
    /// Corner and opacity; across and brightness; up and translucence.
    image: [[f32; 4]; 3],
    crop: [f32; 4],
    stops: [[f32; 4]; ColourMap::STOPS],
}

impl Renderer {
    /// The largest side of a canvas that every adapter allows.
    pub const MAX_SIDE: u32 = 2048;

    /// On a device that is already open. It multisamples unless the adapter is software.
    pub fn new(adapter: &wgpu::Adapter, device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let linear = wgpu::FilterMode::Linear;
        let sampler = device.create_sampler(&wgpu::SamplerDescriptor {
            mag_filter: linear,
            min_filter: linear,
            ..Default::default()
        });
        // Multisampling is nearly free on a GPU, and makes a software adapter several times slower.
        let samples = if adapter.get_info().device_type == wgpu::DeviceType::Cpu { 1 } else { 4 };
        Self { device, queue, samples, sampler, pipelines: HashMap::new() }
    }

    /// A renderer that needs no display.
    pub fn headless() -> Result<Self> {
        Self::on(&headless_adapter(&[wgpu::Backends::PRIMARY, wgpu::Backends::GL])?)
    }

    pub(super) fn on(adapter: &wgpu::Adapter) -> Result<Self> {
        let unusable = |cause| Error::Failed(format!("{} cannot draw ({cause})", adapter.get_info().name));
        let (device, queue) =
            pollster::block_on(adapter.request_device(&device_descriptor(adapter))).map_err(unusable)?;
        Ok(Self::new(adapter, device, queue))
    }

    /// The device that its canvases belong to.
    #[cfg(test)]
    pub fn device(&self) -> &wgpu::Device {
        &self.device
    }

    /// Smooths the edges of meshes, whatever the adapter.
    pub fn multisampled(&self) -> Self {
        Self {
            device: self.device.clone(),
            queue: self.queue.clone(),
            samples: 4,
            sampler: self.sampler.clone(),
            pipelines: HashMap::new(),
        }
    }

    /// Textures to draw on, of this size in pixels or the nearest that the device allows.
    pub fn canvas(&self, size: UVec2) -> Canvas {
        let size = size.clamp(UVec2::ONE, UVec2::splat(self.device.limits().max_texture_dimension_2d));
        let view = |format, samples, usage| {
            let descriptor = wgpu::TextureDescriptor {
                sample_count: samples,
                ..texture_descriptor(size, format, usage | TextureUsages::RENDER_ATTACHMENT)
            };
            self.device.create_texture(&descriptor).create_view(&Default::default())
        };
        Canvas {
            size,
            view: view(COLOUR_FORMAT, 1, TextureUsages::TEXTURE_BINDING | TextureUsages::COPY_SRC),
            multisampled: (self.samples > 1).then(|| view(COLOUR_FORMAT, self.samples, TextureUsages::empty())),
            depth: view(DEPTH_FORMAT, self.samples, TextureUsages::empty()),
        }
    }

    /// Clears the canvas to black and draws the list. It does not wait for the device.
    pub fn draw(&mut self, list: &DrawList, canvas: &Canvas) {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: canvas.multisampled.as_ref().unwrap_or(&canvas.view),
                depth_slice: None,
                resolve_target: canvas.multisampled.as_ref().map(|_| &canvas.view),
                ops: wgpu::Operations { load: wgpu::LoadOp::Clear(wgpu::Color::BLACK), store: wgpu::StoreOp::Store },
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: &canvas.depth,
                depth_ops: Some(wgpu::Operations { load: wgpu::LoadOp::Clear(1.0), store: wgpu::StoreOp::Discard }),
                stencil_ops: None,
            }),
            ..Default::default()
        });
        for (index, Entry { item, opacity, columns }) in list.entries.iter().enumerate() {
            let end = columns.end.min(canvas.size.x);
            if columns.start >= end {
                continue;
            }
            pass.set_scissor_rect(columns.start, 0, end - columns.start, canvas.size.y);
            // Items in a nearer band of depth cover those in a further one, yet still hide their own backs.
            let band = |index: usize| 1.0 - index as f32 / list.entries.len() as f32;
            let (near, far) = match item {
                _ if !list.solid => (band(index + 1), band(index)),
                // The three planes would hide most of a bundle.
                Item::Lines(_) | Item::Tubes(_) | Item::Glass(_) => (0.0, 0.5),
                _ => (0.5, 1.0),
            };
            pass.set_viewport(0.0, 0.0, canvas.size.x as f32, canvas.size.y as f32, near, far);
            self.draw_item(&mut pass, item, Uniforms::new(list, *opacity), list.solid);
        }
        // The pass ends when it is dropped.
        drop(pass);
        self.queue.submit([encoder.finish()]);
    }

    fn draw_item(&mut self, pass: &mut wgpu::RenderPass, item: &Item, uniforms: Uniforms, solid: bool) {
        match item {
            Item::Image(image) => {
                let size = UVec2::from(image.size.map(|side| side as u32));
                let descriptor =
                    texture_descriptor(size, wgpu::TextureFormat::Rgba16Float, TextureUsages::TEXTURE_BINDING);
                let texture = self.device.create_texture_with_data(
                    &self.queue,
                    &descriptor,
                    Default::default(),
                    bytemuck::cast_slice(&image.texels),
                );
                let view = texture.create_view(&Default::default());
                let sampler = self.sampler.clone();
                let resources = [wgpu::BindingResource::TextureView(&view), wgpu::BindingResource::Sampler(&sampler)];
                self.bind(
                    pass,
                    Shader::Slice { solid, mapped: image.colour_map.is_some_and(|map| map != ColourMap::Grey) },
                    uniforms.with_image(image),
                    &resources,
                );
                pass.draw(0..4, 0..1);
            }
            Item::Ellipsoids(glyphs) if !glyphs.is_empty() => {
                self.bind(pass, Shader::Ellipsoid, uniforms, &[]);
                self.draw_quads(pass, glyphs);
            }
            Item::Silhouettes(glyphs) if !glyphs.is_empty() => {
                self.bind(pass, Shader::Silhouette { solid }, uniforms, &[]);
                self.draw_quads(pass, glyphs);
            }
            Item::Superquadrics(glyphs, detail) if !glyphs.is_empty() => {
                self.bind(pass, Shader::Superquadric, uniforms, &[]);
                let (angles, triangles) = detail.globe();
                self.draw_meshes(pass, glyphs, &angles, &triangles);
            }
            Item::Odfs(glyphs) if !glyphs.instances.is_empty() => {
                let surfaces = self.table(&glyphs.surface);
                self.bind(pass, Shader::Odf, uniforms, &[wgpu::BindingResource::TextureView(&surfaces)]);
                let sphere = glyphs.detail.sphere();
                let vertices: Vec<_> = sphere
                    .directions
                    .iter()
                    .map(|direction| direction.extend((sphere.directions.len() / 2) as f32))
                    .collect();
                self.draw_meshes(pass, &glyphs.instances, &vertices, &sphere.triangles);
            }
            Item::Lines(vertices) if !vertices.is_empty() => {
                self.bind(pass, Shader::Lines, uniforms, &[]);
                for vertices in vertices.chunks(1 << 22) {
                    pass.set_vertex_buffer(0, self.buffer(vertices, BufferUsages::VERTEX).slice(..));
                    pass.draw(0..vertices.len() as u32, 0..1);
                }
            }
            Item::Tubes(segments) if !segments.is_empty() => {
                self.bind(pass, Shader::Tubes, uniforms, &[]);
                self.draw_quads(pass, segments);
            }
            Item::Glass(glass) if !glass.triangles.is_empty() => {
                pass.set_vertex_buffer(0, self.buffer(&glass.vertices, BufferUsages::VERTEX).slice(..));
                let triangles = self.buffer(&glass.triangles, BufferUsages::INDEX);
                pass.set_index_buffer(triangles.slice(..), wgpu::IndexFormat::Uint32);
                for coloured in [false, true] {
                    self.bind(pass, Shader::Glass { coloured }, uniforms.with_glass(glass), &[]);
                    pass.draw_indexed(0..3 * glass.triangles.len() as u32, 0, 0..1);
                }
            }
            _ => {}
        }
    }

    fn draw_quads(&self, pass: &mut wgpu::RenderPass, instances: &[impl Pod]) {
        pass.set_vertex_buffer(0, self.buffer(instances, BufferUsages::VERTEX).slice(..));
        pass.draw(0..4, 0..instances.len() as u32);
    }

    fn draw_meshes(
        &self,
        pass: &mut wgpu::RenderPass,
        instances: &[impl Pod],
        vertices: &[impl Pod],
        triangles: &[[u32; 3]],
    ) {
        pass.set_vertex_buffer(0, self.buffer(instances, BufferUsages::VERTEX).slice(..));
        pass.set_vertex_buffer(1, self.buffer(vertices, BufferUsages::VERTEX).slice(..));
        pass.set_index_buffer(self.buffer(triangles, BufferUsages::INDEX).slice(..), wgpu::IndexFormat::Uint32);
        pass.draw_indexed(0..3 * triangles.len() as u32, 0, 0..instances.len() as u32);
    }

    fn bind(
        &mut self,
        pass: &mut wgpu::RenderPass,
        shader: Shader,
        uniforms: Uniforms,
        resources: &[wgpu::BindingResource],
    ) {
        let uniforms = self.buffer(&[uniforms], BufferUsages::UNIFORM);
        let pipeline = self.pipelines.entry(shader).or_insert_with(|| shader.pipeline(&self.device, self.samples));
        let resources = std::iter::once(uniforms.as_entire_binding()).chain(resources.iter().cloned());
        let entries: Vec<_> =
            (0..).zip(resources).map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource }).collect();
        let group = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &entries,
        });
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &group, &[]);
    }

    /// Values for a vertex shader to look up, row after row. OpenGL does not promise it a storage buffer.
    fn table(&self, values: &[[f32; 4]]) -> wgpu::TextureView {
        let width = values.len().min(Self::MAX_SIDE as usize);
        let rows = values.len().div_ceil(width);
        let mut texels = values.to_vec();
        texels.resize(width * rows, [0.0; 4]);
        let size = UVec2::new(width as u32, rows as u32);
        let descriptor = texture_descriptor(size, wgpu::TextureFormat::Rgba32Uint, TextureUsages::TEXTURE_BINDING);
        let bytes = bytemuck::cast_slice(&texels);
        let texture = self.device.create_texture_with_data(&self.queue, &descriptor, Default::default(), bytes);
        texture.create_view(&Default::default())
    }

    /// Written through the queue, because mapping a buffer panics once the device is lost.
    pub fn buffer(&self, values: &[impl Pod], usage: BufferUsages) -> wgpu::Buffer {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        let buffer = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes.len() as u64,
            usage: usage | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        });
        self.queue.write_buffer(&buffer, 0, bytes);
        buffer
    }

    /// Draws a list and waits for its pixels. Neither side may pass [`Self::MAX_SIDE`].
    pub fn capture(&mut self, list: &DrawList) -> Result<image::RgbImage> {
        let canvas = self.canvas(list.camera.size);
        self.draw(list, &canvas);
        let texture = canvas.view.texture();
        let row = (4 * canvas.size.x).next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
        let usage = BufferUsages::COPY_DST | BufferUsages::MAP_READ;
        let buffer = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: u64::from(row * canvas.size.y),
            usage,
            mapped_at_creation: false,
        });
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let layout = wgpu::TexelCopyBufferLayout { offset: 0, bytes_per_row: Some(row), rows_per_image: None };
        encoder.copy_texture_to_buffer(
            texture.as_image_copy(),
            wgpu::TexelCopyBufferInfo { buffer: &buffer, layout },
            texture.size(),
        );
        self.queue.submit([encoder.finish()]);
        // A failure to map shows as an error from `get_mapped_range`.
        buffer.map_async(wgpu::MapMode::Read, .., |_| ());
        self.device.poll(wgpu::PollType::wait_indefinitely()).map_err(Error::failed)?;
        let bytes = buffer.get_mapped_range(..).map_err(Error::failed)?;
        let pixel = |x: u32, y: u32| image::Rgb([0, 1, 2].map(|channel| bytes[(y * row + 4 * x + channel) as usize]));
        Ok(image::RgbImage::from_fn(canvas.size.x, canvas.size.y, pixel))
    }
}

impl Uniforms {
    fn new(list: &DrawList, opacity: f32) -> Self {
        /// What is drawn lies within this distance of the camera's centre.
        const DEPTH_RANGE_MM: f32 = 600.0;
        let camera = &list.camera;
        let scale = list.camera.half_extent_mm().recip();
        let padded = |matrix: Mat3| matrix.to_cols_array_2d().map(|column| Vec3::from(column).extend(0.0).to_array());
        Self {
            view_from_world: padded(camera.axes.transpose()),
            turn: padded(list.turn),
            scale: [scale.x, scale.y, 0.5 / DEPTH_RANGE_MM, camera.mm_per_pixel],
            image: [[0.0, 0.0, 0.0, opacity]; 3],
            crop: Default::default(),
            stops: Default::default(),
        }
    }

    fn with_glass(mut self, glass: &Glass) -> Self {
        self.stops[0] = glass.colour.extend(1.0).to_array();
        self.stops[1][..2].copy_from_slice(&glass.opacities);
        self
    }

    fn with_image(self, image: &SliceImage) -> Self {
        Self {
            image: [
                image.corner.extend(self.image[0][3]),
                image.edges[0].extend(image.brightness),
                image.edges[1].extend(f32::from(image.translucent)),
            ]
            .map(|row| row.to_array()),
            crop: image.crop.to_array(),
            stops: image.colour_map.unwrap_or(ColourMap::Grey).stops().map(|stop| stop.extend(1.0).to_array()),
            ..self
        }
    }
}

fn texture_descriptor(
    size: UVec2,
    format: wgpu::TextureFormat,
    usage: TextureUsages,
) -> wgpu::TextureDescriptor<'static> {
    wgpu::TextureDescriptor {
        label: None,
        size: wgpu::Extent3d { width: size.x, height: size.y, depth_or_array_layers: 1 },
        mip_level_count: 1,
        sample_count: 1,
        dimension: wgpu::TextureDimension::D2,
        format,
        usage,
        view_formats: &[],
    }
}

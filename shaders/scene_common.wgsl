// Shared by everything that draws. Positions are in the frame's axes, relative to the camera's centre; the view is
// orthographic. Colours are sRGB throughout.

struct Draw {
    view_from_world: mat3x3f,
    // From the world's axes, in which ODFs are stored, to the frame's.
    turn: mat3x3f,
    // Clip units per millimetre, then millimetres per pixel.
    scale: vec4f,
    // For an image: its corner and two edges.
    corner: vec3f,
    opacity: f32,
    across: vec3f,
    brightness: f32,
    up: vec3f,
    // 1 if dark colours let what is behind them through.
    translucent: f32,
    // Where the corner lies in the texture, and how much of it the edges span.
    crop: vec4f,
    // The colour map, if MAPPED, which the program defines.
    stops: array<vec4f, 5>,
}

@group(0) @binding(0) var<uniform> draw: Draw;

// From the upper left, in front.
const LIGHT = vec3f(-0.35, 0.45, 0.82);
const HALFWAY = vec3f(-0.183, 0.236, 0.954);

fn depth(view_z: f32) -> f32 {
    return 0.5 - view_z * draw.scale.z;
}

fn clip_from_view(view: vec3f) -> vec4f {
    return vec4f(view.xy * draw.scale.xy, depth(view.z), 1.0);
}

fn clip_from_world(world: vec3f) -> vec4f {
    return clip_from_view(draw.view_from_world * world);
}

// `normal` is a unit vector in the view's axes.
fn lit(colour: vec3f, normal: vec3f) -> vec3f {
    var gloss = max(dot(normal, HALFWAY), 0.0);
    gloss *= gloss;
    gloss *= gloss;
    gloss *= gloss;
    gloss *= gloss;
    return colour * (0.3 + 0.75 * max(dot(normal, LIGHT), 0.0)) + 0.2 * gloss * gloss;
}

// The corners of the unit square, as a triangle strip.
fn square(vertex: u32) -> vec2f {
    return vec2f(f32(vertex & 1u), f32(vertex >> 1u));
}

// A vertex of a lit mesh.
struct Surface {
    @builtin(position) position: vec4f,
    @location(0) normal: vec3f,
    @location(1) colour: vec3f,
}

fn shade(surface: Surface) -> vec4f {
    return vec4f(lit(surface.colour, normalize(surface.normal)), 1.0) * draw.opacity;
}

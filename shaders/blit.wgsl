// Copies a finished view into the window, pixel for pixel.

// Whether the window's surface takes linear light, and encodes it as sRGB itself.
override LINEAR: bool;

@group(0) @binding(0) var picture: texture_2d<f32>;

struct Point {
    @builtin(position) position: vec4f,
    // The picture's top left, in the window's pixels.
    @location(0) @interpolate(flat) corner: vec2f,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32, @location(0) corner: vec2f) -> Point {
    return Point(vec4f(2.0 * vec2f(f32(index & 1u), f32(index >> 1u)) - 1.0, 0.0, 1.0), corner);
}

@fragment
fn fragment(point: Point) -> @location(0) vec4f {
    let colour = textureLoad(picture, vec2i(point.position.xy - point.corner), 0).rgb;
    if LINEAR {
        return vec4f(select(pow((colour + 0.055) / 1.055, vec3f(2.4)), colour / 12.92, colour < vec3f(0.04045)), 1.0);
    }
    return vec4f(colour, 1.0);
}

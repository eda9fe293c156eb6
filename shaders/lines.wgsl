// Streamlines.

struct Point {
    @builtin(position) position: vec4f,
    @location(0) colour: vec4f,
}

@vertex
fn vertex(@location(0) position: vec3f, @location(1) colour: vec4f) -> Point {
    return Point(clip_from_world(position), colour * draw.opacity);
}

@fragment
fn fragment(point: Point) -> @location(0) vec4f {
    return point.colour;
}

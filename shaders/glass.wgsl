// A translucent surface. It is drawn twice: first its depth alone, so that only the nearest sheet is coloured.

struct Point {
    @builtin(position) @invariant position: vec4f,
    @location(0) normal: vec3f,
}

@vertex
fn vertex(@location(0) position: vec3f, @location(1) normal: vec3f) -> Point {
    return Point(clip_from_world(position), draw.view_from_world * normal);
}

// The first stop is the colour, and the second holds the opacity face on and edge on.
@fragment
fn fragment(point: Point) -> @location(0) vec4f {
    let normal = normalize(point.normal);
    let edge = 1.0 - abs(normal.z);
    return vec4f(lit(draw.stops[0].rgb, normal), 1.0) * mix(draw.stops[1].x, draw.stops[1].y, edge * edge) * draw.opacity;
}

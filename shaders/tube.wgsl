// Tubes, each piece a ribbon that faces the viewer and is shaded as a cylinder.

struct Point {
    @builtin(position) position: vec4f,
    // The normal at the ribbon's edge, times how far across it the point lies.
    @location(0) aside: vec2f,
    // The normal along the ribbon's middle.
    @location(1) facing: vec3f,
    @location(2) @interpolate(flat) colour: vec4f,
}

@vertex
fn vertex(
    @builtin(vertex_index) index: u32,
    @location(0) first: vec3f,
    @location(1) second: vec3f,
    @location(2) first_tangent: vec3f,
    @location(3) second_tangent: vec3f,
    @location(4) colour: vec4f,
    @location(5) radius: f32,
) -> Point {
    let corner = square(index);
    let along = draw.view_from_world * mix(first_tangent, second_tangent, corner.x);
    let side = normalize(vec2f(-along.y, along.x) + 1e-6);
    let aside = side * (2.0 * corner.y - 1.0);
    let view = draw.view_from_world * mix(first, second, corner.x) + vec3f(radius * aside, 0.0);
    return Point(clip_from_view(view), aside, cross(along, vec3f(side, 0.0)), colour);
}

@fragment
fn fragment(point: Point) -> @location(0) vec4f {
    let normal = vec3f(point.aside, 0.0) + point.facing * sqrt(max(1.0 - dot(point.aside, point.aside), 0.0));
    return vec4f(mix(point.colour.rgb, lit(point.colour.rgb, normal), point.colour.a), 1.0) * draw.opacity;
}

// Ellipsoids, each cast exactly inside one quad.
//
// With M the semi-axes in the view and S = M Mᵀ, the outline is the ellipse of S's upper 2x2 block, and the surface
// over a point of it lies above a tilted mid-plane by a height that falls to zero at the outline.

struct Point {
    @builtin(position) position: vec4f,
    // The outline is this coordinate's unit circle.
    @location(0) disc: vec2f,
    // The normal's part across the view that comes from `disc`, and the mid-plane's height.
    @location(1) tilt: vec3f,
    // The normal's part per unit of height above the mid-plane, and the greatest such height.
    @location(2) @interpolate(flat) lift: vec4f,
    @location(3) @interpolate(flat) colour: vec4f,
    @location(4) @interpolate(flat) radius_pixels: vec2f,
}

@vertex
fn vertex(
    @builtin(vertex_index) index: u32,
    @location(0) centre: vec3f,
    @location(1) first: vec3f,
    @location(2) second: vec3f,
    @location(3) third: vec3f,
    @location(4) colour: vec4f,
) -> Point {
    let axes = draw.view_from_world * mat3x3f(first, second, third);
    let s = axes * transpose(axes);
    // Cholesky's factor of S: its columns carry the unit ball onto the ellipsoid, the last one straight at the viewer.
    let a = s[0] / sqrt(s[0].x);
    let rest = s[1] - a * a.y;
    let b = vec3f(0.0, rest.yz) / sqrt(rest.y);
    let height = sqrt(max(s[2].z - a.z * a.z - b.z * b.z, 1e-12));

    let radius_pixels = vec2f(a.x * b.y / length(vec2f(a.y, b.y)), b.y) / draw.scale.w;
    let disc = (2.0 * square(index) - 1.0) * (1.0 + min(0.5 / radius_pixels, vec2f(1.0)));
    let view = draw.view_from_world * centre + a * disc.x + b * disc.y;
    // The normal is the factor's inverse transpose times the point on the ball.
    let across = vec2f((disc.x - a.y * disc.y / b.y) / a.x, disc.y / b.y);
    let lift_y = -b.z / (b.y * height);
    let lift = vec3f(-(a.y * lift_y + a.z / height) / a.x, lift_y, 1.0 / height);
    return Point(clip_from_view(view), disc, vec3f(across, view.z), vec4f(lift, height), colour, radius_pixels);
}

struct Pixel {
    @location(0) colour: vec4f,
    @builtin(frag_depth) depth: f32,
}

@fragment
fn fragment(point: Point) -> Pixel {
    let radius = length(point.disc);
    let pixels_per_unit = inverseSqrt(dot(point.disc * point.disc, 1.0 / (point.radius_pixels * point.radius_pixels)) + 1e-12) * radius;
    let coverage = saturate(0.5 + (1.0 - radius) * max(pixels_per_unit, 0.5));
    if coverage < 0.05 {
        discard;
    }
    let up = sqrt(max(1.0 - radius * radius, 0.0));
    let normal = normalize(vec3f(point.tilt.xy, 0.0) + point.lift.xyz * up);
    let colour = mix(point.colour.rgb, lit(point.colour.rgb, normal), point.colour.a);
    return Pixel(vec4f(colour, 1.0) * coverage * draw.opacity, depth(point.tilt.z + point.lift.w * up));
}

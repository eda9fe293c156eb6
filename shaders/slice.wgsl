// One layer of a slice: a scalar through a colour map, or colour FA.

@group(0) @binding(1) var texels: texture_2d<f32>;
@group(0) @binding(2) var bilinear: sampler;

struct Point {
    @builtin(position) @invariant position: vec4f,
    @location(0) place: vec2f,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32) -> Point {
    let place = square(index);
    return Point(clip_from_world(draw.corner + place.x * draw.across + place.y * draw.up), draw.crop.xy + place * draw.crop.zw);
}

@fragment
fn fragment(point: Point) -> @location(0) vec4f {
    let texel = textureSampleLevel(texels, bilinear, point.place, 0.0);
    if texel.a < 0.4 || any(point.place != saturate(point.place)) {
        discard;
    }
    // Dividing by the coverage keeps voxels with no data from darkening their neighbours.
    var colour = saturate(texel.rgb / texel.a);
    if MAPPED {
        let ramps = saturate(4.0 * colour.r - vec4f(0.0, 1.0, 2.0, 3.0));
        colour = mix(mix(mix(mix(draw.stops[0], draw.stops[1], ramps.x), draw.stops[2], ramps.y), draw.stops[3], ramps.z), draw.stops[4], ramps.w).rgb;
    }
    // As `opacity_of_colour` in colour.rs.
    let cover = mix(1.0, saturate(1.35 * length(colour)), draw.translucent);
    return vec4f(colour * draw.brightness, cover) * draw.opacity;
}

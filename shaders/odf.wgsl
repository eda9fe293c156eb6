// ODF glyphs: a sphere whose vertices are pushed out to the ODF's value.

// The normal and radius of each glyph at half of the sphere's directions; the other half mirrors them. They are the
// bits of floats, row after row.
@group(0) @binding(1) var surfaces: texture_2d<u32>;

@vertex
fn vertex(
    @builtin(vertex_index) index: u32,
    @builtin(instance_index) glyph: u32,
    @location(0) centre: vec3f,
    // The glyph's own colour, and how far it takes the place of each direction's.
    @location(1) plain: vec4f,
    // The direction, and how many directions make up a half.
    @location(2) direction: vec4f,
) -> Surface {
    let half = u32(direction.w);
    let mirrored = index >= half;
    let entry = glyph * half + select(index, index - half, mirrored);
    let width = textureDimensions(surfaces).x;
    let surface = bitcast<vec4f>(textureLoad(surfaces, vec2u(entry % width, entry / width), 0));
    let turned = draw.turn * direction.xyz;
    let size = abs(turned);
    let colour = mix(0.12 + 0.88 * size / max(size.x, max(size.y, size.z)), plain.rgb, plain.a);
    let normal = draw.turn * select(surface.xyz, -surface.xyz, mirrored);
    return Surface(clip_from_world(centre + turned * surface.w), draw.view_from_world * normal, colour);
}

@fragment
fn fragment(surface: Surface) -> @location(0) vec4f {
    return shade(surface);
}

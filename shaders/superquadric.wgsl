// Superquadric tensor glyphs (Kindlmann 2004), shaped from a globe.

fn signed_power(base: vec2f, exponent: f32) -> vec2f {
    let size = abs(base);
    // The sine of π is not quite zero, and a small exponent would magnify that.
    return select(vec2f(0.0), sign(base) * pow(max(size, vec2f(1e-4)), vec2f(exponent)), size > vec2f(1e-3));
}

fn on_unit_shape(angles: vec2f, exponents: vec2f) -> vec3f {
    let around = signed_power(vec2f(cos(angles.x), sin(angles.x)), exponents.x);
    let along = signed_power(vec2f(sin(angles.y), cos(angles.y)), exponents.y);
    return vec3f(around * along.x, along.y);
}

@vertex
fn vertex(
    @location(0) centre: vec3f,
    @location(1) first: vec3f,
    @location(2) second: vec3f,
    @location(3) third: vec3f,
    @location(4) colour: vec4f,
    @location(5) roundness: vec2f,
    @location(6) angles: vec2f,
) -> Surface {
    let position = centre + mat3x3f(first, second, third) * on_unit_shape(angles, roundness);
    // A superquadric's normals lie on the one with the complementary exponents and reciprocal axes.
    let reciprocal = mat3x3f(first / dot(first, first), second / dot(second, second), third / dot(third, third));
    let normal = normalize(reciprocal * on_unit_shape(angles, 2.0 - roundness));
    return Surface(clip_from_world(position), draw.view_from_world * normal, colour.rgb);
}

@fragment
fn fragment(surface: Surface) -> @location(0) vec4f {
    return shade(surface);
}

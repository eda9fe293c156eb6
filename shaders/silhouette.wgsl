// Small ODF glyphs: an outline, given as a radius at each angle, and shaded as if it were inflated.

struct Glyph {
    // The centre and the mean radius.
    @location(0) middle: vec4f,
    @location(1) cosines: vec4f,
    @location(2) sines: vec4f,
    @location(3) extent: vec2f,
    @location(4) colour: vec3f,
}

// Lengths are in pixels.
struct Point {
    @builtin(position) position: vec4f,
    @location(0) offset: vec2f,
    @location(1) @interpolate(flat) cosines: vec4f,
    @location(2) @interpolate(flat) sines: vec4f,
    // The colour and the mean radius.
    @location(3) @interpolate(flat) body: vec4f,
}

// A thinner glyph would vanish between pixels.
const THINNEST = 1.2;

@vertex
fn vertex(@builtin(vertex_index) index: u32, glyph: Glyph) -> Point {
    let per_mm = 1.0 / draw.scale.w;
    let offset = (2.0 * square(index) - 1.0) * (max(glyph.extent * per_mm, vec2f(THINNEST)) + 0.5);
    // In front of its centre, so that in 3D its own slice does not cut it in half.
    let view = draw.view_from_world * glyph.middle.xyz + vec3f(offset * draw.scale.w, length(glyph.extent));
    return Point(clip_from_view(view), offset, glyph.cosines * per_mm, glyph.sines * per_mm, vec4f(glyph.colour, glyph.middle.w * per_mm));
}

// Adds the angles of two unit vectors.
fn turned(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

@fragment
fn fragment(point: Point) -> @location(0) vec4f {
    let squared = dot(point.offset, point.offset) + 1e-6;
    let outwards = point.offset * inverseSqrt(squared);
    let away = dot(outwards, point.offset);
    let second = turned(outwards, outwards);
    let fourth = turned(second, second);
    let sixth = turned(fourth, second);
    let eighth = turned(fourth, fourth);
    let cosines = vec4f(second.x, fourth.x, sixth.x, eighth.x);
    let sines = vec4f(second.y, fourth.y, sixth.y, eighth.y);
    let radius = max(point.body.w + dot(point.cosines, cosines) + dot(point.sines, sines), THINNEST);
    let slope = dot(point.sines * cosines - point.cosines * sines, vec4f(2.0, 4.0, 6.0, 8.0));

    let edge = normalize(radius * outwards + slope * vec2f(outwards.y, -outwards.x));
    let coverage = saturate(0.5 + (radius - away) * dot(edge, outwards)) * saturate(2.0 + radius - away);
    if coverage < 0.05 {
        discard;
    }
    let share = min(away / radius, 1.0);
    let lean = share * share;
    let normal = vec3f(lean * edge, sqrt(1.0 - lean * lean));
    return vec4f(lit(point.body.rgb, normal), 1.0) * coverage * draw.opacity;
}

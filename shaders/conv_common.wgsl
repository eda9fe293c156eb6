// Shared by the convolution kernels. The host prepends the sizes, as x, y, z.
//
// Every buffer is read_write because Burn may place several tensors in one wgpu buffer.

@group(0) @binding(0) var<storage, read_write> output: array<f32>;
@group(0) @binding(1) var<storage, read_write> input: array<f32>;
// The weight, or the output's gradient: either way, rows of CHANNELS_OUT values.
@group(0) @binding(2) var<storage, read_write> rows: array<f32>;

const WORKGROUP = 64;
const TAPS = KERNEL.x * KERNEL.y * KERNEL.z;
const LANES = vec4i(0, 1, 2, 3);

// Four rows by sixteen output channels, held in registers: one matrix per four channels.
struct Tile {
    a: mat4x4f,
    b: mat4x4f,
    c: mat4x4f,
    d: mat4x4f,
}

// Four positions at once.
struct Places {
    item: vec4i,
    x: vec4i,
    y: vec4i,
    z: vec4i,
}

fn split(index: vec4i, size: vec3i) -> Places {
    let row = index / size.x;
    let plane = row / size.y;
    return Places(plane / size.z, index % size.x, row % size.y, plane % size.z);
}

// Where in `input` a kernel tap of an output voxel starts; -1 in the padding.
fn source(voxel: Places, tap: Places) -> vec4i {
    let x = voxel.x * STRIDE.x + tap.x - KERNEL.x / 2;
    let y = voxel.y * STRIDE.y + tap.y - KERNEL.y / 2;
    let z = voxel.z * STRIDE.z + tap.z - KERNEL.z / 2;
    let margin = min(min(min(x, INPUT.x - 1 - x), min(y, INPUT.y - 1 - y)), min(z, INPUT.z - 1 - z));
    let start = (((voxel.item * INPUT.z + z) * INPUT.y + y) * INPUT.x + x) * CHANNELS_IN;
    return select(vec4i(-1), start, margin >= vec4i(0));
}

fn gather(start: vec4i, channel: vec4i) -> vec4f {
    let at = max(start, vec4i(0)) + channel;
    return select(vec4f(0.0), vec4f(input[at.x], input[at.y], input[at.z], input[at.w]), start >= vec4i(0));
}

// Channels past the last repeat it; they are never stored.
fn outer(values: vec4f, row: i32, channel: i32) -> mat4x4f {
    let at = row * CHANNELS_OUT + min(channel + LANES, vec4i(CHANNELS_OUT - 1));
    return mat4x4f(values * rows[at.x], values * rows[at.y], values * rows[at.z], values * rows[at.w]);
}

fn accumulate(tile: ptr<function, Tile>, values: vec4f, row: i32, channel: i32) {
    (*tile).a += outer(values, row, channel);
    if CHANNELS_OUT > 4 {
        (*tile).b += outer(values, row, channel + 4);
    }
    if CHANNELS_OUT > 8 {
        (*tile).c += outer(values, row, channel + 8);
        (*tile).d += outer(values, row, channel + 12);
    }
}

// Writes the tile's rows below `end`, through the kernel's own `finish`.
fn store(tile: Tile, row: vec4i, end: i32, first_channel: i32) {
    var blocks = array(tile.a, tile.b, tile.c, tile.d);
    for (var i = 0; i < min(16, CHANNELS_OUT - first_channel); i++) {
        let values = finish(blocks[i / 4][i % 4], first_channel + i);
        for (var lane = 0; lane < 4; lane++) {
            if row[lane] < end {
                output[row[lane] * CHANNELS_OUT + first_channel + i] = values[lane];
            }
        }
    }
}

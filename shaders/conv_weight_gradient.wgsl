// The weight's gradient over one slice of the output voxels; the host adds the slices up. An invocation makes four
// (tap, input channel) rows by sixteen output channels.

@group(0) @binding(3) var<uniform> first_workgroup: i32;

const ROWS = TAPS * CHANNELS_IN;

fn finish(sums: vec4f, channel: i32) -> vec4f {
    return sums;
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local: u32) {
    let slice = first_workgroup + i32(group.x);
    let row = (i32(group.z) * WORKGROUP + i32(local)) * 4 + LANES;
    if row.x >= ROWS {
        return;
    }
    let taps = split(row / CHANNELS_IN, KERNEL);
    let channels = row % CHANNELS_IN;
    let first_channel = i32(group.y) * 16;
    let first = slice * SLICE;
    var voxel = split(vec4i(first), OUTPUT);
    var tile: Tile;
    for (var index = first; index < min(first + SLICE, VOXELS); index++) {
        accumulate(&tile, gather(source(voxel, taps), channels), index, first_channel);
        // Counting on is much cheaper than dividing the index.
        voxel.x += 1;
        voxel.y += vec4i(voxel.x == vec4i(OUTPUT.x));
        voxel.x *= vec4i(voxel.x < vec4i(OUTPUT.x));
        voxel.z += vec4i(voxel.y == vec4i(OUTPUT.y));
        voxel.y *= vec4i(voxel.y < vec4i(OUTPUT.y));
        voxel.item += vec4i(voxel.z == vec4i(OUTPUT.z));
        voxel.z *= vec4i(voxel.z < vec4i(OUTPUT.z));
    }
    store(tile, slice * ROWS + row, (slice + 1) * ROWS, first_channel);
}

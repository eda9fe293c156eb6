// Convolution with bias and leaky ReLU. An invocation makes four voxels by sixteen channels; a workgroup shares its
// channels, so all of it reads the same weights.

@group(0) @binding(3) var<storage, read_write> bias: array<f32>;
@group(0) @binding(4) var<uniform> first_workgroup: i32;

fn finish(sums: vec4f, channel: i32) -> vec4f {
    let values = sums + bias[channel];
    return max(values, values * LEAK);
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local: u32) {
    let voxels = (first_workgroup + i32(group.x)) * 4 * WORKGROUP + i32(local) + LANES * WORKGROUP;
    let places = split(min(voxels, vec4i(VOXELS - 1)), OUTPUT);
    let first_channel = i32(group.y) * 16;
    var tile: Tile;
    for (var tap = 0; tap < TAPS; tap++) {
        let start = source(places, split(vec4i(tap), KERNEL));
        for (var channel = 0; channel < CHANNELS_IN; channel++) {
            accumulate(&tile, gather(start, vec4i(channel)), tap * CHANNELS_IN + channel, first_channel);
        }
    }
    store(tile, voxels, VOXELS, first_channel);
}

// Halves or doubles the resolution with a tent filter, one value per invocation. The host prepends the sizes.

@group(0) @binding(0) var<storage, read_write> output: array<f32>;
@group(0) @binding(1) var<storage, read_write> input: array<f32>;
@group(0) @binding(2) var<uniform> first_workgroup: i32;

const WORKGROUP = 64;
const TAPS = select(2, 4, HALVE);

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local: u32) {
    let index = (first_workgroup + i32(group.x)) * WORKGROUP + i32(local);
    if index >= COUNT {
        return;
    }
    let voxel = index / CHANNELS;
    let plane = voxel / (OUTPUT.x * OUTPUT.y);
    let at = vec3i(voxel % OUTPUT.x, voxel / OUTPUT.x % OUTPUT.y, plane % OUTPUT.z);
    let first = select((at + 1) / 2, 2 * at, HALVE) - 1;
    var sum = 0.0;
    for (var tap = 0; tap < TAPS * TAPS * TAPS; tap++) {
        let place = first + vec3i(tap % TAPS, tap / TAPS % TAPS, tap / (TAPS * TAPS));
        if all(place >= vec3i(0)) && all(place < INPUT) {
            // The distance between the fine and the coarse voxel, in fine voxels: 0.5 or 1.5.
            let distance = abs(vec3f(select(at - 2 * place, place - 2 * at, HALVE)) - 0.5);
            let weights = (1.0 - 0.5 * distance) * select(1.0, 0.5, HALVE);
            let source = ((plane / OUTPUT.z * INPUT.z + place.z) * INPUT.y + place.y) * INPUT.x + place.x;
            sum += weights.x * weights.y * weights.z * input[source * CHANNELS + index % CHANNELS];
        }
    }
    output[index] = sum;
}

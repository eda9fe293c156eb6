//! Holding a shader to what every GPU can be expected to do.

use naga::back::pipeline_constants::process_overrides;
use naga::back::{PipelineConstants, hlsl, msl, spv};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use naga::{AddressSpace, Binding, GlobalVariable, Handle, Module, ShaderStage, Type, TypeInner};

/// Panics unless the WGSL is valid with no optional capability, translates for Vulkan, Metal and DirectX 12, and stays
/// within wgpu's default limits.
pub fn assert_portable(source: &str) {
    let module = naga::front::wgsl::parse_str(source).unwrap();
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    let names = module.overrides.iter().filter_map(|(_, constant)| constant.name.clone());
    let constants: PipelineConstants = names.map(|name| (name, 1.0)).collect();
    let (module, info) = process_overrides(&module, &info, None, &constants).unwrap();
    assert!(!module.entry_points.is_empty());
    assert_translates(&module, &info);
    for index in 0..module.entry_points.len() {
        assert_within_limits(&module, &info, index);
    }
}

fn assert_translates(module: &Module, info: &ModuleInfo) {
    spv::write_vec(module, info, &spv::Options::default(), None).unwrap();

    // The version in macOS 10.14, which is the first with invariant positions.
    let options = msl::Options { lang_version: (2, 1), ..msl::Options::default() };
    let (_, metal) = msl::write_string(module, info, &options, &msl::PipelineOptions::default()).unwrap();
    assert!(metal.entry_point_names.iter().all(Result::is_ok), "{:?}", metal.entry_point_names);

    let mut text = String::new();
    let written = hlsl::Writer::new(&mut text, &hlsl::Options::default(), &hlsl::PipelineOptions::default())
        .write(module, info, None)
        .unwrap();
    assert!(written.entry_point_names.iter().all(Result::is_ok), "{:?}", written.entry_point_names);
}

fn assert_within_limits(module: &Module, info: &ModuleInfo, entry_index: usize) {
    let limits = wgpu::Limits::default();
    let within = |what: &str, value: u32, limit: u32| assert!(value <= limit, "{what}: {value} is past {limit}");
    let entry = &module.entry_points[entry_index];
    let uses = info.get_entry_point(entry_index);
    let used = module.global_variables.iter().filter(|(handle, _)| !uses[*handle].is_empty());
    let globals: Vec<&GlobalVariable> = used.map(|(_, global)| global).collect();
    let size = |global: &GlobalVariable| module.types[global.ty].inner.size(module.to_ctx());
    let mut storage_buffers = 0;
    let mut uniform_buffers = 0;
    let mut textures = 0;
    let mut samplers = 0;
    let mut workgroup_bytes = 0;
    for global in globals {
        match (global.space, &module.types[global.ty].inner) {
            (AddressSpace::Storage { .. }, _) => storage_buffers += 1,
            (AddressSpace::Uniform, _) => {
                uniform_buffers += 1;
                within("a uniform's bytes", size(global), limits.max_uniform_buffer_binding_size as u32);
            }
            (AddressSpace::WorkGroup, _) => workgroup_bytes += size(global),
            (_, TypeInner::Image { .. }) => textures += 1,
            (_, TypeInner::Sampler { .. }) => samplers += 1,
            _ => {}
        }
        if let Some(binding) = global.binding {
            within("bind groups", binding.group + 1, limits.max_bind_groups);
            within("bindings", binding.binding + 1, limits.max_bindings_per_bind_group);
        }
    }
    within("storage buffers", storage_buffers, limits.max_storage_buffers_per_shader_stage);
    within("uniform buffers", uniform_buffers, limits.max_uniform_buffers_per_shader_stage);
    within("textures", textures, limits.max_sampled_textures_per_shader_stage);
    within("samplers", samplers, limits.max_samplers_per_shader_stage);
    within("workgroup bytes", workgroup_bytes, limits.max_compute_workgroup_storage_size);

    let [x, y, z] = entry.workgroup_size;
    within("a workgroup's x", x, limits.max_compute_workgroup_size_x);
    within("a workgroup's y", y, limits.max_compute_workgroup_size_y);
    within("a workgroup's z", z, limits.max_compute_workgroup_size_z);
    within("invocations", x * y * z, limits.max_compute_invocations_per_workgroup);

    let inputs = entry.function.arguments.iter().map(|input| locations(module, input.ty, input.binding.as_ref()));
    let inputs = inputs.max().unwrap_or(0);
    let outputs =
        entry.function.result.as_ref().map_or(0, |output| locations(module, output.ty, output.binding.as_ref()));
    if entry.stage == ShaderStage::Vertex {
        within("vertex attributes", inputs, limits.max_vertex_attributes);
        within("variables between the stages", outputs, limits.max_inter_stage_shader_variables);
    } else {
        within("colour attachments", outputs, limits.max_color_attachments);
    }
}

/// One more than the highest location in a value.
fn locations(module: &Module, of_type: Handle<Type>, binding: Option<&Binding>) -> u32 {
    match (binding, &module.types[of_type].inner) {
        (Some(Binding::Location { location, .. }), _) => location + 1,
        (_, TypeInner::Struct { members, .. }) => {
            members.iter().map(|member| locations(module, member.ty, member.binding.as_ref())).max().unwrap_or(0)
        }
        _ => 0,
    }
}

#[test]
#[should_panic(expected = "invocations: 512 is past 256")]
fn a_workgroup_that_only_a_large_gpu_allows_is_noticed() {
    assert_portable("@compute @workgroup_size(32, 16) fn main() {}");
}

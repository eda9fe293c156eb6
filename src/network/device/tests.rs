use burn::tensor::Tensor;

use super::*;
use crate::network::Generator;
use crate::network::kernels::check::{Case, random_values};
use crate::network::kernels::fault::Fault;

fn one_adapter() -> [Adapter; 1] {
    [Adapter::all().into_iter().next().expect("a Vulkan driver is needed; tests/run installs one")]
}

impl Compute {
    /// Neither examined nor remembered.
    pub fn unrecorded_gpu() -> Self {
        Self::on(one_adapter()[0].open().unwrap(), "GPU".to_owned(), None)
    }
}

/// The warnings that the first piece of work gives.
fn first_warnings(compute: &mut Compute) -> Vec<String> {
    let (progress, warnings) = Progress::silent().recording();
    compute.run(&progress, |_| Ok(1.0)).unwrap();
    warnings.causes()
}

#[test]
fn a_device_that_gives_wrong_answers_is_refused_and_remembered() {
    let adapters = one_adapter();
    for fault in [Fault::Idle, Fault::CutShort(200)] {
        let folder = tempfile::tempdir().unwrap();
        let record_of = |adapter: &Adapter| AdapterRecord::new(adapter, Some(folder.path()));
        let mut compute = fault.during(|| Compute::fastest(&adapters, record_of));
        assert!(is_cpu(compute.device()));
        assert!(matches!(&first_warnings(&mut compute)[..], [text] if text.contains("gives wrong answers")));
        assert_eq!(record_of(&adapters[0]).read(), Some(Verdict::Wrong), "{fault:?}");

        let (mut compute, transfers) = counting_transfers(|| Compute::fastest(&adapters, record_of));
        assert!(is_cpu(compute.device()));
        assert!(transfers == 0);
        assert!(first_warnings(&mut compute).is_empty());

        let refusal = fault.during(|| Compute::first_right(&adapters, record_of)).err().unwrap();
        assert!(refusal.to_string().contains("gives wrong answers"), "{refusal}");
        assert_eq!(refusal.remedy(), Some(Remedy::UseCpu));
    }
}

#[test]
fn auto_takes_a_right_device_only_if_it_is_faster_under_this_driver() {
    let mut adapters = one_adapter();
    let folder = tempfile::tempdir().unwrap();
    let record_of = |adapter: &Adapter| AdapterRecord::new(adapter, Some(folder.path()));
    for (verdict, on_cpu) in [(Verdict::Slower, true), (Verdict::Faster, false)] {
        record_of(&adapters[0]).write(verdict);
        let (compute, transfers) = counting_transfers(|| Compute::fastest(&adapters, record_of));
        assert_eq!((is_cpu(compute.device()), transfers), (on_cpu, 0));
    }
    for (speedup, verdict) in [(0.02, Verdict::Slower), (1.1, Verdict::Slower), (3.0, Verdict::Faster)] {
        assert_eq!(Exam { error: 1e-6, speedup: Some(speedup) }.verdict(), verdict);
    }
    assert_eq!(Exam { error: f32::NAN, speedup: Some(3.0) }.verdict(), Verdict::Wrong);

    adapters[0].info.driver_info.push_str(", updated");
    assert_eq!(record_of(&adapters[0]).read(), None);
}

#[test]
fn a_damaged_or_unwritable_record_only_costs_another_exam() {
    let adapters = one_adapter();
    let folder = tempfile::tempdir().unwrap();
    let record_of = |adapter: &Adapter| AdapterRecord::new(adapter, Some(folder.path()));
    record_of(&adapters[0]).write(Verdict::Faster);
    let file = std::fs::read_dir(folder.path()).unwrap().next().unwrap().unwrap().path();
    std::fs::write(&file, "{\"subject\": ").unwrap();
    assert!(!is_cpu(Compute::first_right(&adapters, record_of).unwrap().device()));
    assert_eq!(record_of(&adapters[0]).read(), Some(Verdict::Right));

    let under_a_file = AdapterRecord::new(&adapters[0], Some(&file));
    under_a_file.write(Verdict::Faster);
    assert_eq!(under_a_file.read(), None);
}

#[test]
fn opengl_is_never_opened() {
    let [mut adapter] = one_adapter();
    adapter.info.backend = wgpu::Backend::Gl;
    assert!(adapter.open().unwrap_err().to_string().contains("not made for"));
}

#[test]
fn a_trusted_device_that_goes_wrong_is_caught_and_examined_again() {
    let adapters = one_adapter();
    let folder = tempfile::tempdir().unwrap();
    let record_of = |adapter: &Adapter| AdapterRecord::new(adapter, Some(folder.path()));
    record_of(&adapters[0]).write(Verdict::Faster);
    // A size that no other test has, so that freed memory cannot hold the right answer.
    let work = |device: &Device| Ok(Case::cubic(1, 3, 13).results(device)?.concat());
    let (progress, warnings) = Progress::silent().recording();
    let mut compute = Compute::fastest(&adapters, record_of);
    let result = Fault::CutShort(5).during(|| compute.run(&progress, work)).unwrap();
    assert_eq!(result, work(&Device::flex()).unwrap());
    assert!(matches!(&warnings.causes()[..], [text] if text.contains("gave wrong answers")));
    assert!(is_cpu(compute.device()));
    assert!(record_of(&adapters[0]).read().is_none());
}

#[test]
fn a_dead_result_is_checked_out_of_turn() {
    for dead in [0.0, f32::NAN] {
        let (progress, warnings) = Progress::silent().recording();
        let mut compute = Compute::unrecorded_gpu();
        compute.gpu.as_mut().unwrap().next_repeat += std::time::Duration::from_secs(3600);
        let result = compute.run(&progress, |device| Ok(if is_cpu(device) { 2.0 } else { dead }));
        assert_eq!((result.unwrap(), warnings.causes().len()), (2.0, 1));
    }
}

#[test]
fn failed_gpu_allocation_moves_the_work_to_the_cpu() {
    let (progress, warnings) = Progress::silent().recording();
    let mut compute = Compute::new(DeviceChoice::Gpu).unwrap();
    let result = compute.run(&progress, |device| {
        // A terabyte on the GPU, which no adapter grants.
        let rows = if is_cpu(device) { 1 } else { 1 << 19 };
        download(Tensor::<2>::ones([rows, 1 << 19], device).slice([0..1, 0..2]) * 2.0)
    });
    assert_eq!(result.unwrap(), [2.0, 2.0]);
    assert!(compute.name().starts_with("CPU"));
    assert!(matches!(&warnings.causes()[..], [text] if text.contains("carrying on with the CPU")));
}

#[test]
fn a_network_s_weights_and_gradient_take_one_transfer_each() {
    let generator = Generator::compact(2, 1, &[4, 4]);
    let compute = Compute::new(DeviceChoice::Gpu).unwrap();
    let device = &compute.device().clone().autodiff();
    let weights = random_values(generator.plan.parameter_count(), 1);
    let inputs = upload(random_values(128, 2), [1, 4, 4, 4, 2], device);
    let (gradient, transfers) = counting_transfers(|| {
        let parameters = generator.plan.upload(&weights, device).tracked();
        download(parameters.gradient(&generator.forward(&parameters, inputs).backward())).unwrap()
    });
    assert!(transfers == 2);
    assert!(gradient.iter().all(|&value| value != 0.0));
}

/// Memory is counted for the whole device, so this runs in a process of its own.
#[test]
fn twenty_jobs_on_new_threads_hold_no_more_gpu_memory_than_one() {
    const ALONE: &str = "DTISYNTH_TEST_ALONE";
    if std::env::var_os(ALONE).is_none() {
        let mut this_test = std::process::Command::new(std::env::current_exe().unwrap());
        let output = this_test.arg("twenty_jobs_on_new_threads").env(ALONE, "1").output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success(), "{report}");
        assert!(report.contains("1 passed"), "{report}");
        return;
    }
    const VALUES: usize = 1 << 22;
    let device = one_adapter()[0].open().unwrap();
    let reserved = || device.memory_pool_usage().unwrap().bytes_reserved as usize;
    let job = || {
        let mut compute = Compute::unrecorded_gpu();
        compute.run(&Progress::silent(), |device| download(upload(vec![1.0; VALUES], [VALUES], device) + 1.0)).unwrap();
        reserved()
    };
    for _ in 0..20 {
        let during = std::thread::scope(|scope| scope.spawn(job).join().unwrap());
        // Burn keeps the buffer that a stream reads results through, and the next job uses it again.
        let after = reserved();
        let one_result = VALUES * size_of::<f32>();
        assert!(during > one_result, "{during} bytes in a job, and {after} after");
        assert!(after <= one_result, "{during} bytes in a job, and {after} after");
    }
}

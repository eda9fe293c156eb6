use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::tensor::{Device, TensorData};

use super::check::{Case, random_values, relative_error};
use super::*;
use crate::network::{Compute, DeviceChoice, download, upload};

fn devices() -> [Device; 2] {
    [DeviceChoice::Cpu, DeviceChoice::Gpu].map(|choice| Compute::new(choice).unwrap().device().clone())
}

fn odd_cases() -> Vec<Case> {
    let case = |input, kernel: [usize; 3], out, stride, leak| {
        let input: [usize; 5] = input;
        Case { input, weight: [kernel[0], kernel[1], kernel[2], input[4], out], settings: Conv { stride, leak } }
    };
    vec![
        case([2, 5, 7, 9, 3], [3; 3], 5, [1; 3], 0.1),
        case([1, 6, 3, 53, 17], [3; 3], 33, [1; 3], 1.0),
        case([1, 1, 1, 1, 1], [3; 3], 1, [1; 3], 1.0),
        case([2, 7, 8, 5, 6], [3; 3], 16, [2; 3], 0.2),
        case([1, 3, 9, 10, 4], [1, 3, 3], 9, [1, 2, 2], 0.0),
        case([1, 2, 9, 6, 2], [1, 7, 7], 3, [1; 3], 1.0),
        case([2, 4, 5, 6, 16], [1; 3], 11, [1; 3], 1.0),
    ]
}

/// The definition, in double precision: output, then the gradients of input, weight and bias.
fn reference(case: &Case) -> Vec<Vec<f32>> {
    let shape = case.shape();
    let [input, weight, bias, gradient] =
        case.values().map(|values| values.into_iter().map(f64::from).collect::<Vec<_>>());
    let mut results = [&gradient, &input, &weight, &bias].map(|like| vec![0.0; like.len()]);
    let split =
        |index: usize, [z, y, x]: [usize; 3]| (index / (x * y * z), [index / (x * y) % z, index / x % y, index % x]);
    for index in 0..gradient.len() {
        let (item, at) = split(index / shape.channels_out, shape.output);
        let out = index % shape.channels_out;
        let pairs: Vec<(usize, usize)> = (0..shape.fan_in())
            .filter_map(|row| {
                let tap = split(row / shape.channels_in, shape.kernel).1;
                let voxel = (0..3).try_fold(item, |voxel, a| {
                    let place = (at[a] * shape.stride[a] + tap[a]).checked_sub(shape.kernel[a] / 2)?;
                    (place < shape.input[a]).then_some(voxel * shape.input[a] + place)
                })?;
                Some((voxel * shape.channels_in + row % shape.channels_in, row * shape.channels_out + out))
            })
            .collect();
        let sum = bias[out] + pairs.iter().map(|&(i, w)| input[i] * weight[w]).sum::<f64>();
        let slope = if sum > 0.0 { 1.0 } else { f64::from(case.settings.leak) };
        results[0][index] = slope * sum;
        results[3][out] += slope * gradient[index];
        for (i, w) in pairs {
            results[1][i] += slope * gradient[index] * weight[w];
            results[2][w] += slope * gradient[index] * input[i];
        }
    }
    results.iter().map(|values| values.iter().map(|&value| value as f32).collect()).collect()
}

fn assert_close(expected: &[Vec<f32>], got: &[Vec<f32>], context: impl std::fmt::Debug) {
    for (part, (expected, got)) in expected.iter().zip(got).enumerate() {
        let error = relative_error(expected, got);
        assert!(error < 1e-4, "part {part} is off by {error} in {context:?}");
    }
}

#[test]
fn both_devices_match_the_definition() {
    for case in odd_cases() {
        let expected = reference(&case);
        for device in devices() {
            assert_close(&expected, &case.results(&device).unwrap(), (case, device));
        }
    }
}

#[test]
fn portable_and_stock_paths_match_the_definition() {
    for mut case in odd_cases() {
        case.settings.leak = 1.0;
        let shape = case.shape();
        let expected = reference(&case);
        let expected = [expected[0].clone(), expected[2].clone()];
        let [input, weight, bias, gradient] = case.values();
        let scalar = pulp::Arch::Scalar;
        let portable = [
            cpu::conv(scalar, &shape, &input, &weight, &bias, 1.0),
            cpu::weight_gradient(scalar, &shape, &input, &gradient),
        ];
        assert_close(&expected, &portable, case);

        let tensor =
            |values: &[f32], dims: &[usize]| FlexTensor::from_data(TensorData::new(values.to_vec(), dims.to_vec()));
        let input = tensor(&input, &case.input);
        let stock = [
            reference::conv::<Flex>(
                input.clone(),
                tensor(&weight, &case.weight),
                tensor(&bias, &[bias.len()]),
                case.settings,
            ),
            reference::weight_gradient::<Flex>(input, tensor(&gradient, &shape.output_dims()), shape),
        ];
        assert_close(&expected, &stock.map(|result| result.into_data().try_into_vec().unwrap()), case);
    }
}

#[test]
fn gpu_gradients_match_the_cpu_at_training_sizes() {
    let [cpu, gpu] = devices();
    let large = Case::cubic(2, 4, 48);
    for case in [
        Case::cubic(2, 16, 16),
        Case::cubic(2, 8, 32),
        large,
        large.strided([2; 3]),
        large.in_plane(),
        large.in_plane().strided([1, 2, 2]),
    ] {
        assert_close(&case.results(&cpu).unwrap(), &case.results(&gpu).unwrap(), case);
    }
}

#[test]
fn gradients_match_finite_differences() {
    let dims = [1, 4, 6, 8, 3];
    let start = [random_values(576, 1), random_values(27 * 3 * 2, 2)];
    for device in devices() {
        let loss = |[input, weight]: [Tensor<5>; 2]| {
            let bias = upload(vec![0.1, -0.2], [2], &input.device());
            let output = conv(double(halve(input)), weight, bias, Conv { stride: [1; 3], leak: 1.0 });
            (output.clone() * output).sum()
        };
        let tensors = |values: &[Vec<f32>; 2], device: &Device| {
            [upload(values[0].clone(), dims, device), upload(values[1].clone(), [3, 3, 3, 3, 2], device)]
        };
        let tracked = tensors(&start, &device.clone().autodiff()).map(Tensor::require_grad);
        let gradients = loss(tracked.clone()).backward();
        for (operand, index) in [(0, 0), (0, 301), (0, 575), (1, 5), (1, 80)] {
            let at = |step: f32| {
                let mut values = start.clone();
                values[operand][index] += step;
                download(loss(tensors(&values, &device))).unwrap()[0]
            };
            // The loss is quadratic in each value, so a central difference is exact at any step.
            let numeric = (at(0.5) - at(-0.5)) / 1.0;
            let analytic = download(tracked[operand].grad(&gradients).unwrap()).unwrap()[index];
            assert!((numeric - analytic).abs() < 1e-3 * analytic.abs().max(1.0), "{numeric} against {analytic}");
        }
    }
}

#[test]
fn rescaling_matches_its_matrix_form() {
    let dims = [2, 4, 2, 6, 3];
    let values = random_values(288, 3);
    for (direction, apply) in [(Rescale::Halve, halve as fn(Images) -> Images), (Rescale::Double, double)] {
        let expected =
            reference::rescale::<Flex>(FlexTensor::from_data(TensorData::new(values.clone(), dims)), direction);
        let expected = [expected.into_data().try_into_vec().unwrap()];
        for device in devices() {
            assert_close(&expected, &[download(apply(upload(values.clone(), dims, &device))).unwrap()], direction);
        }
    }
}

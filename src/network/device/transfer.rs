//! Copies between memory and a device. Each one makes the CPU and a GPU wait for one another, so they are counted.

use std::cell::Cell;

use burn::tensor::{Device, Tensor, TensorData};

use crate::error::{Error, Result};

thread_local! {
    static TRANSFERS: Cell<usize> = const { Cell::new(0) };
}

/// Whether it is Burn's CPU device. A software adapter is not.
pub fn is_cpu(device: &Device) -> bool {
    *device == Device::flex()
}

/// The values as a tensor on the device. Off the CPU, that counts as one transfer.
pub fn upload<const D: usize>(values: Vec<f32>, shape: [usize; D], device: &Device) -> Tensor<D> {
    count(device);
    Tensor::from_data(TensorData::new(values, shape), device)
}

/// Waits for a tensor and copies it to memory.
pub fn download<const D: usize>(tensor: Tensor<D>) -> Result<Vec<f32>> {
    count(&tensor.device());
    tensor.try_into_vec_as().map_err(Error::failed)
}

fn count(device: &Device) {
    if !is_cpu(device) {
        TRANSFERS.set(TRANSFERS.get() + 1);
    }
}

/// What `work` gives, and how many tensors this thread copied to or from a GPU for it.
pub fn counting_transfers<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let before = TRANSFERS.get();
    let result = work();
    (result, TRANSFERS.get() - before)
}

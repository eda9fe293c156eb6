//! A queue of work on a GPU, and the memory that comes with it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};

use burn::tensor::{Device, StreamId};

use crate::error::{Error, Result, panic_message};

/// Burn would give every new thread a stream with a pool of its own, and never free it. The window runs each job on a
/// new thread, so streams are lent instead.
static IDLE: Mutex<Vec<StreamId>> = Mutex::new(Vec::new());

/// One of Burn's queues on a device.
pub struct Stream {
    device: Device,
    id: StreamId,
}

impl Stream {
    /// Takes an idle queue if there is one, or else a new one.
    pub fn new(device: Device) -> Self {
        let id = IDLE.lock().unwrap_or_else(PoisonError::into_inner).pop().unwrap_or_else(StreamId::allocate);
        Self { device, id }
    }

    /// Burn reports some faults as errors and others, such as a failed allocation, by panicking. Here all are errors.
    pub fn run<T>(&self, work: impl FnOnce(&Device) -> Result<T>) -> Result<T> {
        catch_unwind(AssertUnwindSafe(|| self.id.executes(|| work(&self.device))))
            .unwrap_or_else(|panic| Err(Error::Failed(panic_message(&*panic))))
    }
}

impl Drop for Stream {
    /// Hands the pool back to the driver, which the window shares it with.
    fn drop(&mut self) {
        let release = |device: &Device| {
            device.memory_cleanup();
            device.sync().map_err(Error::failed)
        };
        // A stream that has failed is not lent again.
        if self.run(release).is_ok() {
            IDLE.lock().unwrap_or_else(PoisonError::into_inner).push(self.id);
        }
    }
}

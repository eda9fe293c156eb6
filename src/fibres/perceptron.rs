//! A network of one hidden layer, for a single voxel. It is so small that plain loops beat any device.

use bytemuck::Pod;
use rand::{Rng, RngExt};

use crate::vectors::vectorised;
use crate::volume::Channels;

const HIDDEN: usize = 32;
const LEAK: f32 = 0.1;

/// Each layer's last row is its bias.
#[derive(Clone, Copy)]
pub struct Perceptron<'a, const I: usize, const O: usize> {
    first: &'a [[f32; HIDDEN]],
    second: &'a [[f32; O]],
}

/// One voxel's way through the network, kept for the gradient.
pub struct Pass<const I: usize, const O: usize> {
    inputs: [f32; I],
    hidden: [f32; HIDDEN],
    pub outputs: [f32; O],
}

impl<'a, const I: usize, const O: usize> Perceptron<'a, I, O>
where
    [f32; O]: Pod,
{
    const FIRST: usize = (I + 1) * HIDDEN;
    /// The weights of both layers, biases included.
    pub const WEIGHTS: usize = Self::FIRST + (HIDDEN + 1) * O;

    /// Borrows the first `WEIGHTS` numbers. It panics if there are fewer.
    pub fn new(weights: &'a [f32]) -> Self {
        let (first, second) = weights[..Self::WEIGHTS].split_at(Self::FIRST);
        Self { first: first.as_chunks().0, second: second.as_chunks().0 }
    }

    /// With outputs of zero.
    pub fn initial_weights(random: &mut impl Rng) -> Vec<f32> {
        let limit = (I as f32).sqrt().recip();
        (0..Self::WEIGHTS).map(|i| if i < Self::FIRST { random.random_range(-limit..limit) } else { 0.0 }).collect()
    }

    /// Both layers, with a leaky ReLU between them.
    #[inline]
    pub fn forward(&self, inputs: [f32; I]) -> Pass<I, O> {
        vectorised(
            #[inline(always)]
            || {
                let mut hidden: [f32; HIDDEN] = layer(self.first, &inputs);
                for sum in &mut hidden {
                    *sum = sum.max(LEAK * *sum);
                }
                Pass { inputs, hidden, outputs: layer(self.second, &hidden) }
            },
        )
    }

    /// Adds to `gradient`, given the loss's slope along each output.
    pub fn backward(&self, pass: &Pass<I, O>, slopes: &[f32; O], gradient: &mut [f32]) {
        let (first, second) = gradient[..Self::WEIGHTS].split_at_mut(Self::FIRST);
        let inner: [f32; HIDDEN] =
            std::array::from_fn(|i| self.second[i].inner(slopes) * if pass.hidden[i] > 0.0 { 1.0 } else { LEAK });
        add_outer_product::<[f32; HIDDEN]>(first.as_chunks_mut().0, &pass.inputs, &inner);
        add_outer_product(second.as_chunks_mut().0, &pass.hidden, slopes);
    }
}

#[inline(always)]
fn layer<T: Channels>(rows: &[T], inputs: &[f32]) -> T {
    let mut sums = rows[inputs.len()];
    for (row, &input) in rows.iter().zip(inputs) {
        sums.add_scaled(row, input);
    }
    sums
}

fn add_outer_product<T: Channels>(rows: &mut [T], inputs: &[f32], slopes: &T) {
    for (row, &input) in rows.iter_mut().zip(inputs.iter().chain(&[1.0])) {
        row.add_scaled(slopes, input);
    }
}

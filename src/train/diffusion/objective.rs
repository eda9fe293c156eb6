//! The networks of a training run, and the gradient of one step's losses for each of them.

use std::collections::BTreeMap;

use burn::tensor::activation::sigmoid;
use burn::tensor::{Device, Tensor};

use super::batch::Batch;
use super::losses::{Loss, Shapes, geodesic, l1, l1_in};
use super::mixing::Mixing;
use crate::diffusion::Target;
use crate::error::Result;
use crate::model::Design;
use crate::network::{Critic, Downsampler, Generator, Images, Parameters, Plan, download, upload};
use crate::synth::{MAX_GAIN, NetworkInputs, T1_CENTRE, T1_GAIN, T1_SPAN};
use crate::train::config::{Adversary, Config, LossWeights};
use crate::train::data::example::Patches;
use crate::train::optimise::parts::{NetworkRole, PerNetwork};
use crate::volume::Spacings;

/// A vector on a device for each network in use.
pub type OnDevice = BTreeMap<NetworkRole, Tensor<1>>;

/// Each network's array, copied to the device.
pub fn upload_each(arrays: &PerNetwork, device: &Device) -> OnDevice {
    arrays.iter().map(|(&role, values)| (role, upload(values.clone(), [values.len()], device))).collect()
}

/// Each network's array, copied back to memory.
pub fn download_each(arrays: OnDevice) -> Result<PerNetwork> {
    arrays.into_iter().map(|(role, values)| Ok((role, download(values)?))).collect()
}

/// The patches of one step. The last two are drawn apart from each other, so they are unpaired.
#[derive(Default)]
pub struct Batches {
    pub paired: Option<Patches>,
    pub t1: Option<Patches>,
    pub diffusion: Option<Patches>,
}

/// The generator, and whichever other networks the settings call for.
pub struct Networks<'a> {
    config: &'a Config,
    design: Design,
    to_diffusion: Generator,
    to_t1: Option<Generator>,
    downsampler: Option<Downsampler>,
    diffusion_critic: Option<Critic>,
    t1_critic: Option<Critic>,
}

/// The span of a T1w's values as a network's input, which G_X's sigmoid fills.
const T1_RANGE: f32 = T1_SPAN * T1_GAIN;
/// The geodesic term attends to anisotropic voxels. Diffusivity matters as much in the rest.
const SIZE_PER_GEODESIC: f32 = 1.0;

impl<'a> Networks<'a> {
    /// Lays out only those that the losses need. It makes no weights.
    pub fn new(config: &'a Config, design: Design, spacings: Spacings) -> Self {
        let channels = design.domain.channels();
        let adversarial = config.weights_at(config.steps).adversarial > 0.0;
        let critic = |inputs| Critic::new(config.critic, inputs, config.critic_width());
        let backward = config.loss.uses_cycles() || config.loss.paired_x > 0.0 || config.pretraining > 0.0;
        Self {
            config,
            design,
            to_diffusion: design.generator(),
            to_t1: backward.then(|| design.reverse_generator()),
            downsampler: config.learned_downsampler.then(|| Downsampler::new(channels, spacings.ratio() == 2.0)),
            diffusion_critic: adversarial.then(|| critic(channels)),
            t1_critic: (adversarial && config.loss.uses_cycles()).then(|| critic(1)),
        }
    }

    /// The plan of each network that the run has.
    pub fn plans(&self) -> impl Iterator<Item = (NetworkRole, &Plan)> {
        let plans = [
            (NetworkRole::ToDiffusion, Some(&self.to_diffusion.plan)),
            (NetworkRole::ToT1, self.to_t1.as_ref().map(|network| &network.plan)),
            (NetworkRole::Downsampler, self.downsampler.as_ref().map(|network| &network.plan)),
            (NetworkRole::DiffusionCritic, self.diffusion_critic.as_ref().map(|network| &network.plan)),
            (NetworkRole::T1Critic, self.t1_critic.as_ref().map(|network| &network.plan)),
        ];
        plans.into_iter().filter_map(|(role, plan)| Some((role, plan?)))
    }

    /// The largest size of each weight, which bounds the slope of Wasserstein critics. One limit for every layer would
    /// starve the narrow ones of signal, so each keeps to the range that it started in.
    pub fn weight_limits(&self) -> PerNetwork {
        const BIAS_LIMIT: f32 = 0.05;
        let wasserstein = self.config.adversary == Adversary::Wasserstein;
        let critics = self.plans().filter(|(role, _)| wasserstein && role.is_critic());
        critics.map(|(role, plan)| (role, plan.initial_limits(BIAS_LIMIT))).collect()
    }

    /// Clamps the weights of Wasserstein critics to their limits, and leaves all others alone.
    pub fn clip_critics(&self, weights: &mut PerNetwork) {
        for (role, limits) in self.weight_limits() {
            for (weight, limit) in weights.get_mut(&role).into_iter().flatten().zip(limits) {
                *weight = weight.clamp(-limit, limit);
            }
        }
    }

    /// The generators' loss, and every network's gradient: the critics' are of their own loss.
    pub fn gradients(
        &self,
        weights: &PerNetwork,
        batches: &Batches,
        terms: LossWeights,
        device: &Device,
    ) -> Result<(f32, PerNetwork)> {
        let (loss, gradients) = self.gradients_on_device(&upload_each(weights, device), batches, terms);
        Ok((download(loss)?[0], download_each(gradients)?))
    }

    /// The same, on the device that holds the weights.
    pub fn gradients_on_device(&self, weights: &OnDevice, batches: &Batches, terms: LossWeights) -> (Loss, OnDevice) {
        let device = &weights[&NetworkRole::GENERATOR].device().autodiff();
        let cut = |role: NetworkRole, plan: &Plan| plan.cut(weights[&role].clone().autodiff());
        let parameters = |(role, plan): (NetworkRole, &Plan)| {
            (role, if role.is_critic() { cut(role, plan) } else { cut(role, plan).tracked() })
        };
        let mut pass = Pass {
            networks: self,
            parameters: self.plans().map(parameters).collect(),
            terms,
            losses: Vec::new(),
            contests: Vec::new(),
        };
        let batch = |patches: &Patches| Batch::new(patches, self.design, self.config, device);
        if let Some(paired) = &batches.paired {
            pass.add_paired_terms(&batch(paired));
        }
        if let (Some(t1), Some(diffusion)) = (&batches.t1, &batches.diffusion) {
            // These patches stand for diffusion with no T1w. Were the person's own in them, the cycle would be a pair.
            let mut diffusion = diffusion.clone();
            NetworkInputs::forget_structure(self.design, &mut diffusion.inputs, &mut diffusion.terms);
            pass.add_unpaired_terms(&batch(t1), &batch(&diffusion));
        }

        let total = Tensor::cat(pass.losses, 0).sum();
        let backward = total.backward();
        let mut gradients = OnDevice::new();
        for (&role, parameters) in pass.parameters.iter().filter(|(role, _)| !role.is_critic()) {
            gradients.insert(role, parameters.gradient(&backward));
        }
        for (role, critic, [real, fake]) in pass.contests {
            let parameters = cut(role, &critic.plan).tracked();
            let loss =
                self.config.adversary.critic_loss(critic.forward(&parameters, real), critic.forward(&parameters, fake));
            gradients.insert(role, parameters.gradient(&loss.backward()));
        }
        (total, gradients)
    }
}

/// One step's forward pass.
struct Pass<'a> {
    networks: &'a Networks<'a>,
    parameters: BTreeMap<NetworkRole, Parameters>,
    terms: LossWeights,
    losses: Vec<Loss>,
    /// Real and generated images for each critic to learn from.
    contests: Vec<(NetworkRole, &'a Critic, [Images; 2])>,
}

impl<'a> Pass<'a> {
    fn add(&mut self, weight: f32, loss: impl FnOnce(&Self) -> Loss) {
        if weight > 0.0 {
            self.losses.push(loss(self) * weight);
        }
    }

    fn add_paired_terms(&mut self, batch: &Batch) {
        let terms = self.terms;
        let design = self.networks.design;
        let outputs = self.outputs(batch.inputs.clone());
        let coarse = match &batch.mixing {
            Some(mixing) => {
                let gathered = |fine| batch.rescaler.gathered(fine);
                let gains = gathered(self.gains(&outputs) * mixing.fibres.clone());
                let prior = batch.prior.clone() * gathered(mixing.fibres.clone());
                mixing.as_scanned(prior + self.residual(gains, batch.bases.clone()), &batch.mask, &batch.rescaler)
            }
            None => batch.prior.clone() + self.residual(batch.down(self.gains(&outputs)), batch.bases.clone()),
        };
        self.add(terms.geodesic, |_| {
            geodesic(coarse.clone(), batch.measured.clone(), batch.importance.clone() + batch.known.clone() * 0.1)
        });
        if design.domain.has_directions() {
            let shapes = Shapes::new(design.domain, coarse, batch.measured.clone());
            // GFA spans about a third of FA's range.
            let scale = if design.domain.target() == Target::Odf { 9.0 } else { 1.0 };
            self.add(terms.direction, |_| shapes.direction(batch.fibrous.clone()));
            // Weighing by the measured anisotropy rewards any inflation of it. With tissue known, that is not needed.
            let weights =
                if design.mixes_tissue { batch.known.clone() } else { batch.known.clone() + batch.fibrous.clone() };
            self.add(terms.anisotropy * scale, |_| shapes.anisotropy(weights));
            if design.mixes_tissue {
                self.add(terms.geodesic * SIZE_PER_GEODESIC, |_| shapes.size(batch.known.clone()));
            }
            let logits = batch.down(outputs.clone().narrow(4, design.gains(), 1));
            self.add(1.0, |_| shapes.uncertainty(logits, batch.known.clone()));
        }
        if terms.paired_x + terms.paired_y > 0.0 {
            let (measured, known) = batch.upsampled();
            self.add(terms.paired_y, |pass| {
                let predicted = pass.prediction(&outputs, batch, batch.mixing.as_ref());
                l1_in(design.domain, predicted, measured.clone(), batch.up(batch.importance.clone()) * known.clone())
            });
            self.add(terms.paired_x / T1_RANGE, |pass| {
                l1(pass.generate_t1(measured, &known), batch.t1(), known.clone())
            });
        }
    }

    fn add_unpaired_terms(&mut self, x: &Batch, y: &Batch) {
        let terms = self.terms;
        let networks = self.networks;
        let domain = self.networks.design.domain;
        let (real_y, known) = y.upsampled();
        let fake_y = self.prediction(&self.outputs(x.inputs.clone()), x, x.mixing.as_ref()) * x.mask.clone();
        if let Some(critic) = &networks.diffusion_critic {
            // A 2D recipe has no change of resolution. Each mask goes on both sides, so that no edge gives a fake away.
            let images = if domain.has_directions() {
                let shared = x.coarse_mask() * y.known.clone();
                [y.measured.clone() * shared.clone(), self.downsampled(fake_y.clone(), x) * shared]
            } else {
                [real_y.clone() * x.mask.clone(), fake_y.clone() * known.clone()]
            };
            self.contest(NetworkRole::DiffusionCritic, critic, images);
        }
        if !terms.uses_cycles() {
            return;
        }
        let fake_x = self.generate_t1(real_y.clone(), &known);
        if let Some(critic) = &networks.t1_critic {
            self.contest(NetworkRole::T1Critic, critic, [x.t1() * known.clone(), fake_x.clone() * x.mask.clone()]);
        }
        self.add(terms.cycle_x / T1_RANGE, |pass| l1(pass.generate_t1(fake_y, &x.mask), x.t1(), x.mask.clone()));
        self.add(terms.cycle_y, |pass| {
            let recovered = pass.recovered(fake_x, y) * y.mask.clone();
            let fine = l1_in(domain, recovered.clone(), real_y, y.up(y.importance.clone()) * known);
            // The third cycle, back to the measured resolution, is the 2022 paper's and belongs with its downsampler.
            if networks.downsampler.is_none() {
                fine
            } else {
                fine + l1_in(domain, pass.downsampled(recovered, y), y.measured.clone(), y.importance.clone())
            }
        });
    }

    /// G_Y of a generated T1w. Its tissue is read from that image too, and not from the person's real one.
    fn recovered(&self, fake_x: Images, y: &Batch) -> Images {
        let levels = fake_x.clone() / T1_GAIN + T1_CENTRE;
        let mixing = y.mixing.as_ref().map(|mixing| mixing.of_levels(levels, &y.mask));
        let mut inputs = vec![fake_x];
        if self.networks.design.uses_prior {
            inputs.push(y.inputs.clone().narrow(4, 1, Design::INPUTS_WITH_PRIOR - 1));
        }
        if let Some(mixing) = &mixing {
            inputs.extend([mixing.water.clone(), mixing.fibres.clone()]);
        }
        self.prediction(&self.outputs(Tensor::cat(inputs, 4)), y, mixing.as_ref())
    }

    fn contest(&mut self, role: NetworkRole, critic: &'a Critic, [real, fake]: [Images; 2]) {
        let adversary: Adversary = self.networks.config.adversary;
        if self.terms.adversarial > 0.0 {
            self.add(self.terms.adversarial, |pass| {
                adversary.generator_loss(critic.forward(&pass.parameters[&role], fake.clone()))
            });
            self.contests.push((role, critic, [real.detach(), fake.detach()]));
        }
    }

    fn outputs(&self, inputs: Images) -> Images {
        self.networks.to_diffusion.forward(&self.parameters[&NetworkRole::ToDiffusion], inputs)
    }

    /// The value on the fine grid, as `NetworkInputs::compose` forms it in healthy tissue.
    fn prediction(&self, outputs: &Images, batch: &Batch, mixing: Option<&Mixing>) -> Images {
        let bases = batch.bases.clone().map(|bases| batch.up(bases));
        let value = batch.up(batch.prior.clone()) + self.residual(self.gains(outputs), bases);
        match mixing {
            Some(mixing) => mixing.mixed(value),
            None => value,
        }
    }

    fn gains(&self, outputs: &Images) -> Images {
        let design = self.networks.design;
        let gains = outputs.clone().narrow(4, 0, design.gains());
        if design.uses_bases() { gains } else { gains.clamp(-MAX_GAIN, MAX_GAIN) }
    }

    /// `bases` are on the gains' grid.
    fn residual(&self, gains: Images, bases: Option<Images>) -> Images {
        let Some(bases) = bases else { return gains };
        let [count, z, y, x, _] = gains.dims();
        let voxels = count * z * y * x;
        let channels = self.networks.design.domain.channels();
        let bases = bases.reshape([voxels, Design::BASES, channels]);
        (gains.reshape([voxels, Design::BASES, 1]) * bases).sum_dim(1).reshape([count, z, y, x, channels])
    }

    /// G_X, in the units of G_Y's first input.
    fn generate_t1(&self, diffusion: Images, mask: &Images) -> Images {
        let network = self.networks.to_t1.as_ref().expect("G_X exists whenever a term that uses it has weight");
        (sigmoid(network.forward(&self.parameters[&NetworkRole::ToT1], diffusion)) * T1_RANGE - T1_GAIN * T1_CENTRE)
            * mask.clone()
    }

    fn downsampled(&self, diffusion: Images, batch: &Batch) -> Images {
        match &self.networks.downsampler {
            Some(network) => {
                network.forward(&self.parameters[&NetworkRole::Downsampler], diffusion, |fine| batch.down(fine))
            }
            None => batch.down(diffusion),
        }
    }
}

//! The networks of a training run, and the gradient of one step's losses for each of them.

use std::collections::BTreeMap;

use burn::tensor::activation::sigmoid;
use burn::tensor::{Device, Tensor};

use super::config::{Adversary, Config, LossWeights};
use super::example::Patches;
use super::losses::{Loss, Shapes, geodesic, l1};
use super::mixing::Mixing;
use crate::diffusion::Target;
use crate::error::Result;
use crate::model::Design;
use crate::network::kernels::{double, halve};
use crate::network::{Critic, Downsampler, Generator, Images, Parameters, Plan, download, upload};
use crate::synth::{MAX_GAIN, T1_CENTRE, T1_GAIN};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub enum Role {
    /// G_Y, which becomes the model.
    ToDiffusion,
    /// G_X.
    ToT1,
    /// F.
    Downsampler,
    /// D_Y.
    DiffusionCritic,
    /// D_X.
    T1Critic,
}

impl Role {
    /// The network whose running average is kept. Where only one is trained, it is this one.
    pub const KEPT: Self = Self::ToDiffusion;

    pub fn is_critic(self) -> bool {
        matches!(self, Self::DiffusionCritic | Self::T1Critic)
    }
}

/// A flat vector of weights, or of their gradients, for each network in use.
pub type PerNetwork = BTreeMap<Role, Vec<f32>>;

/// The patches of one step. The last two are drawn apart from each other, so they are unpaired.
#[derive(Default)]
pub struct Batches {
    pub paired: Option<Patches>,
    pub t1: Option<Patches>,
    pub diffusion: Option<Patches>,
}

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
const T1_RANGE: f32 = 1.3 * T1_GAIN;
/// Directions in grey matter are mostly noise, but must not be left wholly free.
const GREY_MATTER_WEIGHT: f32 = 0.05;
/// The geodesic term attends to anisotropic voxels. Diffusivity matters as much in the rest.
const SIZE_PER_GEODESIC: f32 = 1.0;

impl<'a> Networks<'a> {
    pub fn new(config: &'a Config, design: Design) -> Self {
        let channels = design.domain.channels();
        let adversarial = config.weights_at(config.steps).adversarial > 0.0;
        let critic = |inputs| Critic::new(config.critic, inputs, config.critic_width());
        let backward = config.loss.uses_cycles() || config.loss.paired_x > 0.0 || config.pretraining > 0.0;
        Self {
            config,
            design,
            to_diffusion: design.generator(),
            to_t1: backward.then(|| Generator::new(design.architecture, channels, 1)),
            downsampler: config.learned_downsampler.then(|| Downsampler::new(channels)),
            diffusion_critic: adversarial.then(|| critic(channels)),
            t1_critic: (adversarial && config.loss.uses_cycles()).then(|| critic(1)),
        }
    }

    pub fn plans(&self) -> impl Iterator<Item = (Role, &Plan)> {
        let plans = [
            (Role::ToDiffusion, Some(&self.to_diffusion.plan)),
            (Role::ToT1, self.to_t1.as_ref().map(|network| &network.plan)),
            (Role::Downsampler, self.downsampler.as_ref().map(|network| &network.plan)),
            (Role::DiffusionCritic, self.diffusion_critic.as_ref().map(|network| &network.plan)),
            (Role::T1Critic, self.t1_critic.as_ref().map(|network| &network.plan)),
        ];
        plans.into_iter().filter_map(|(role, plan)| Some((role, plan?)))
    }

    /// Bounds the slope of Wasserstein critics. One limit for every layer would starve the narrow ones of signal, so
    /// each keeps to the range that it started in.
    pub fn clip_critics(&self, weights: &mut PerNetwork) {
        const BIAS_LIMIT: f32 = 0.05;
        let wasserstein = self.config.adversary == Adversary::Wasserstein;
        for (role, plan) in self.plans().filter(|(role, _)| wasserstein && role.is_critic()) {
            for (weight, limit) in weights.get_mut(&role).into_iter().flatten().zip(plan.initial_limits(BIAS_LIMIT)) {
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
        let device = &device.clone().autodiff();
        let upload = |(role, plan): (Role, &Plan)| {
            let parameters = plan.upload(&weights[&role], device);
            (role, if role.is_critic() { parameters } else { parameters.tracked() })
        };
        let mut pass = Pass {
            networks: self,
            parameters: self.plans().map(upload).collect(),
            terms,
            losses: Vec::new(),
            contests: Vec::new(),
        };
        let batch = |patches: &Option<Patches>| patches.as_ref().map(|patches| Batch::new(patches, self, device));
        if let Some(paired) = batch(&batches.paired) {
            pass.add_paired_terms(&paired);
        }
        if let Some((t1, diffusion)) = batch(&batches.t1).zip(batch(&batches.diffusion)) {
            pass.add_unpaired_terms(&t1, &diffusion);
        }

        let total = Tensor::cat(pass.losses, 0).sum();
        let backward = total.backward();
        let mut gradients = PerNetwork::new();
        for (&role, parameters) in pass.parameters.iter().filter(|(role, _)| !role.is_critic()) {
            gradients.insert(role, parameters.gradient(&backward)?);
        }
        for (role, critic, [real, fake]) in pass.contests {
            let parameters = critic.plan.upload(&weights[&role], device).tracked();
            let loss =
                self.config.adversary.critic_loss(critic.forward(&parameters, real), critic.forward(&parameters, fake));
            gradients.insert(role, parameters.gradient(&loss.backward())?);
        }
        Ok((download(total)?[0], gradients))
    }
}

/// [`Patches`] on a device.
struct Batch {
    inputs: Images,
    mask: Images,
    prior: Images,
    /// Channels hold basis after basis.
    bases: Option<Images>,
    measured: Images,
    known: Images,
    /// `known`, times the measurement's anisotropy if errors are weighted so.
    importance: Images,
    /// `known`, times a ramp from grey matter's anisotropy to white matter's.
    fibrous: Images,
    /// For a design that mixes tissue.
    mixing: Option<Mixing>,
}

impl Batch {
    fn new(patches: &Patches, networks: &Networks, device: &Device) -> Self {
        let [x, y, z] = patches.dims;
        let at = |scale: usize, values: Vec<f32>| {
            let channels = values.len() * scale.pow(3) / (patches.count * x * y * z);
            upload(values, [patches.count, z / scale, y / scale, x / scale, channels], device)
        };
        let (design, channels) = (networks.design, networks.design.domain.channels());
        let terms = || patches.terms.chunks(patches.terms.len() / patches.known.len());
        let weights = |weight: &dyn Fn(f32) -> f32| {
            at(2, patches.known.iter().zip(&patches.anisotropy).map(|(known, &a)| known * weight(a)).collect())
        };
        let white_matter = if design.domain.target() == Target::Odf { 0.07 } else { 0.2 };
        Self {
            mixing: design.mixes_tissue.then(|| Mixing::new(patches, design, device)),
            inputs: at(1, patches.inputs.clone()),
            mask: at(1, patches.mask.clone()),
            prior: at(2, terms().map(|terms| &terms[..channels]).collect::<Vec<_>>().concat()),
            bases: design
                .uses_bases()
                .then(|| at(2, terms().map(|terms| &terms[channels..]).collect::<Vec<_>>().concat())),
            measured: at(2, patches.measured.clone()),
            known: weights(&|_| 1.0),
            importance: weights(&|anisotropy| if networks.config.anisotropy_weighting { anisotropy } else { 1.0 }),
            fibrous: weights(&|anisotropy| {
                (2.0 * anisotropy / white_matter - 1.2).clamp(0.0, 1.0) + GREY_MATTER_WEIGHT
            }),
        }
    }

    fn t1(&self) -> Images {
        self.inputs.clone().narrow(4, 0, 1)
    }

    /// ↑y, and 1 where it is known.
    fn upsampled(&self) -> (Images, Images) {
        let coverage = double(self.known.clone());
        let known = coverage.clone().greater_elem(0.4).float() * self.mask.clone();
        (double(self.measured.clone()) * (known.clone() / (coverage + 1e-6)), known)
    }
}

/// One step's forward pass.
struct Pass<'a> {
    networks: &'a Networks<'a>,
    parameters: BTreeMap<Role, Parameters>,
    terms: LossWeights,
    losses: Vec<Loss>,
    /// Real and generated images for each critic to learn from.
    contests: Vec<(Role, &'a Critic, [Images; 2])>,
}

impl<'a> Pass<'a> {
    fn add(&mut self, weight: f32, loss: impl FnOnce(&Self) -> Loss) {
        if weight > 0.0 {
            self.losses.push(loss(self) * weight);
        }
    }

    fn add_paired_terms(&mut self, batch: &Batch) {
        let (terms, design) = (self.terms, self.networks.design);
        let outputs = self.outputs(batch.inputs.clone());
        let coarse_outputs = halve(outputs.clone());
        let coarse = match &batch.mixing {
            Some(mixing) => {
                let gains = halve(self.gains(&outputs) * mixing.fibres.clone());
                let fibres =
                    batch.prior.clone() * halve(mixing.fibres.clone()) + self.residual(gains, batch, |terms| terms);
                mixing.as_scanned(fibres, &batch.mask)
            }
            None => batch.prior.clone() + self.residual(self.gains(&coarse_outputs), batch, |terms| terms),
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
            self.add(1.0, |_| shapes.uncertainty(coarse_outputs.narrow(4, design.gains(), 1), batch.known.clone()));
        }
        if terms.paired_x + terms.paired_y > 0.0 {
            let (measured, known) = batch.upsampled();
            self.add(terms.paired_y, |pass| {
                l1(pass.prediction(&outputs, batch), measured.clone(), double(batch.importance.clone()) * known.clone())
            });
            self.add(terms.paired_x / T1_RANGE, |pass| {
                l1(pass.generate_t1(measured, &known), batch.t1(), known.clone())
            });
        }
    }

    fn add_unpaired_terms(&mut self, x: &Batch, y: &Batch) {
        let (terms, networks) = (self.terms, self.networks);
        let (real_y, known) = y.upsampled();
        let fake_y = self.prediction(&self.outputs(x.inputs.clone()), x) * x.mask.clone();
        if let Some(critic) = &networks.diffusion_critic {
            // A 2D recipe has no change of resolution. Each mask goes on both sides, so that no edge gives a fake away.
            let images = if networks.design.domain.has_directions() {
                let shared = halve(x.mask.clone()).greater_elem(0.5).float() * y.known.clone();
                [y.measured.clone() * shared.clone(), self.downsampled(fake_y.clone()) * shared]
            } else {
                [real_y.clone() * x.mask.clone(), fake_y.clone() * known.clone()]
            };
            self.contest(Role::DiffusionCritic, critic, images);
        }
        if !terms.uses_cycles() {
            return;
        }
        let fake_x = self.generate_t1(real_y.clone(), &known);
        if let Some(critic) = &networks.t1_critic {
            self.contest(Role::T1Critic, critic, [x.t1() * known.clone(), fake_x.clone() * x.mask.clone()]);
        }
        self.add(terms.cycle_x / T1_RANGE, |pass| l1(pass.generate_t1(fake_y, &x.mask), x.t1(), x.mask.clone()));
        self.add(terms.cycle_y, |pass| {
            let others = networks.design.inputs() - 1;
            let inputs =
                if others == 0 { fake_x } else { Tensor::cat(vec![fake_x, y.inputs.clone().narrow(4, 1, others)], 4) };
            let recovered = pass.prediction(&pass.outputs(inputs), y) * y.mask.clone();
            let fine = l1(recovered.clone(), real_y, double(y.importance.clone()) * known);
            // The third cycle, back to the measured resolution, is the 2022 paper's and belongs with its downsampler.
            if networks.downsampler.is_none() {
                fine
            } else {
                fine + l1(pass.downsampled(recovered), y.measured.clone(), y.importance.clone())
            }
        });
    }

    fn contest(&mut self, role: Role, critic: &'a Critic, [real, fake]: [Images; 2]) {
        let adversary: Adversary = self.networks.config.adversary;
        if self.terms.adversarial > 0.0 {
            self.add(self.terms.adversarial, |pass| {
                adversary.generator_loss(critic.forward(&pass.parameters[&role], fake.clone()))
            });
            self.contests.push((role, critic, [real.detach(), fake.detach()]));
        }
    }

    fn outputs(&self, inputs: Images) -> Images {
        self.networks.to_diffusion.forward(&self.parameters[&Role::ToDiffusion], inputs)
    }

    /// The value at 1 mm, as `Guide::compose` forms it in healthy tissue.
    fn prediction(&self, outputs: &Images, batch: &Batch) -> Images {
        let value = double(batch.prior.clone()) + self.residual(self.gains(outputs), batch, double);
        match &batch.mixing {
            Some(mixing) => mixing.mixed(value),
            None => value,
        }
    }

    fn gains(&self, outputs: &Images) -> Images {
        let design = self.networks.design;
        let gains = outputs.clone().narrow(4, 0, design.gains());
        if design.uses_bases() { gains } else { gains.clamp(-MAX_GAIN, MAX_GAIN) }
    }

    /// `resample` brings 2 mm terms to the gains' grid.
    fn residual(&self, gains: Images, batch: &Batch, resample: fn(Images) -> Images) -> Images {
        let Some(bases) = &batch.bases else { return gains };
        let [count, z, y, x, _] = gains.dims();
        let (voxels, channels) = (count * z * y * x, self.networks.design.domain.channels());
        let bases = resample(bases.clone()).reshape([voxels, Design::BASES, channels]);
        (gains.reshape([voxels, Design::BASES, 1]) * bases).sum_dim(1).reshape([count, z, y, x, channels])
    }

    /// G_X, in the units of G_Y's first input.
    fn generate_t1(&self, diffusion: Images, mask: &Images) -> Images {
        let network = self.networks.to_t1.as_ref().expect("G_X exists whenever a term that uses it has weight");
        (sigmoid(network.forward(&self.parameters[&Role::ToT1], diffusion)) * T1_RANGE - T1_GAIN * T1_CENTRE)
            * mask.clone()
    }

    fn downsampled(&self, diffusion: Images) -> Images {
        match &self.networks.downsampler {
            Some(network) => network.forward(&self.parameters[&Role::Downsampler], diffusion),
            None => halve(diffusion),
        }
    }
}

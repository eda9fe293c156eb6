"""The recipes' objectives in PyTorch, written from the papers and docs/papers.md, on one fixed batch.

Writes tests/losses.json, which the Rust tests hold the trainer to:

    PEERS=torch tests/with-peers python tests/measure/losses.py
"""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

ROLES = ["ToDiffusion", "ToT1", "Downsampler", "DiffusionCritic", "T1Critic"]
CHANNELS = {"tensor": 6, "odf": 14, "fa": 1}


def noise(count: int, salt: int) -> Tensor:
    mixed = np.arange(1, count + 1, dtype=np.uint32) * np.uint32(2654435761) + np.uint32(salt * 97531)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(2246822519)
    return torch.tensor(((mixed ^ (mixed >> 13)) >> 8) / 2**23 - 1)


class Weights:
    """Hands out one network's parameters, in the order in which dtisynth stores them."""

    def __init__(self, role: str) -> None:
        self.values = (0.08 * noise(1 << 21, ROLES.index(role))).requires_grad_()
        self.used = self.size = 0

    def take(self, *shape: int) -> Tensor:
        self.used += math.prod(shape)
        self.size = max(self.size, self.used)
        return self.values[self.used - math.prod(shape) : self.used].reshape(shape)

    def layer(
        self, inputs: int, outputs: int, kernel: Any = (3, 3, 3), stride: Any = 1, leak: float = 0.1, norm: bool = False
    ) -> Callable[[Tensor], Tensor]:
        weight, bias = self.take(*kernel, inputs, outputs).permute(4, 3, 0, 1, 2), self.take(outputs)
        scaling = [self.take(outputs), self.take(outputs)] if norm else []

        def apply(x: Tensor) -> Tensor:
            x = functional.conv3d(x, weight, bias, stride, [side // 2 for side in kernel])
            if norm:
                x = functional.layer_norm(x.movedim(1, -1), [outputs], scaling[0], scaling[1], 1e-3).movedim(-1, 1)
            return functional.leaky_relu(x, leak)

        return apply

    def pointwise(self, inputs: int, outputs: int, stride: int = 1) -> Callable[[Tensor], Tensor]:
        return self.layer(inputs, outputs, (1, 1, 1), stride, leak=1)


def tent(x: Tensor) -> Tensor:
    line = torch.tensor([1.0, 3, 3, 1], dtype=x.dtype) / 8
    return torch.einsum("i,j,k->ijk", line, line, line).expand(x.shape[1], 1, 4, 4, 4)


def halve(x: Tensor) -> Tensor:
    return functional.conv3d(x, tent(x), stride=2, padding=1, groups=x.shape[1])


def double(x: Tensor) -> Tensor:
    return 8 * functional.conv_transpose3d(x, tent(x), stride=2, padding=1, groups=x.shape[1])


def up(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2, mode="trilinear")


def down(x: Tensor) -> Tensor:
    return halve(x) / halve(torch.ones_like(x))


def unet(w: Weights, x: Tensor, outputs: int) -> Tensor:
    entry = w.layer(x.shape[1], 16)
    (a, b, c), (d, e, f) = ([w.layer(n, 32), w.layer(32, 32), w.layer(32, n)] for n in (16, 32))
    last, head = w.layer(16, 16), w.pointwise(16, outputs)
    fine = entry(x)
    middle = b(a(halve(fine)))
    return head(last(double(c(double(f(e(d(halve(middle))))) + middle)) + fine))


def slice_resnet(w: Weights, x: Tensor, outputs: int) -> Tensor:
    flat = (1, 3, 3)
    x = w.layer(x.shape[1], 8, (1, 7, 7), leak=0, norm=True)(x)
    for width in (8, 16):
        x = w.layer(width, 2 * width, flat, (1, 2, 2), leak=0, norm=True)(x)
    for _ in range(3):
        inner = w.layer(32, 32, flat, leak=0, norm=True)(x)
        x = x + w.layer(32, 32, flat, leak=1, norm=True)(inner)
    for width in (32, 16):
        x = w.layer(width, width // 2, flat, leak=0, norm=True)(functional.interpolate(x, scale_factor=(1, 2, 2)))
    return w.layer(8, outputs, (1, 7, 7), leak=1)(x)


def critic(w: Weights, x: Tensor, kind: str) -> Tensor:
    if kind == "resnet18":
        x = w.layer(x.shape[1], 8, stride=2, leak=0.2)(x)
    for width in (8, 16, 32, 64):
        if kind == "srgan":
            x = w.layer(x.shape[1], width, leak=0.2)(x)
            x = w.layer(width, width, stride=2, leak=0.2)(x)
        elif kind == "slices":
            x = w.layer(x.shape[1], width, (1, 3, 3), (1, 2, 2) if width < 64 else 1, leak=0.2)(x)
        for _ in range(2 if kind == "resnet18" else 0):
            widens = x.shape[1] != width
            inner = w.layer(x.shape[1], width, stride=1 + widens, leak=0.2)(x)
            inner = w.layer(width, width, leak=1)(inner)
            x = functional.leaky_relu(inner + (w.pointwise(x.shape[1], width, 2)(x) if widens else x), 0.2)
    return w.pointwise(64, 1)(x)


class Step:
    """The networks and data of one step. T1ws run from 0 to 1 here, as in the papers."""

    def __init__(self, recipe: str, target: str) -> None:
        self.target, self.flat = target, recipe == "scalar-cyclegan"
        self.weights = {role: Weights(role) for role in ROLES}
        self.generator = slice_resnet if self.flat else unet
        (self.xp, self.yp, self.fap), (self.x, _, _), (_, self.y, self.fa) = map(self.patches, (10, 20, 30))

    def patches(self, salt: int) -> tuple[Tensor, Tensor, Tensor]:
        def images(scale: int, channels: int, salt: int) -> Tensor:
            shape = (2, (4 if self.flat else 16) // scale, 16 // scale, 16 // scale, channels)
            return noise(math.prod(shape), salt).reshape(shape).movedim(-1, 1)

        t1 = (images(1, 1, salt) / 3 + 0.75) / 1.3
        return t1, 0.5 * images(2, CHANNELS[self.target], salt + 1), 0.4 + 0.35 * images(2, 1, salt + 2)

    def of(self, role: str) -> Weights:
        self.weights[role].used = 0
        return self.weights[role]

    def outputs(self, x: Tensor) -> Tensor:
        return self.generator(self.of("ToDiffusion"), 3 * (1.3 * x - 0.75), CHANNELS[self.target] + (not self.flat))

    def g_y(self, x: Tensor) -> Tensor:
        return functional.hardtanh(self.outputs(x)[:, : CHANNELS[self.target]], -3, 3)

    def g_x(self, y: Tensor) -> Tensor:
        return torch.sigmoid(self.generator(self.of("ToT1"), y, 1))

    def f(self, y: Tensor) -> Tensor:
        w = self.of("Downsampler")
        inner = w.layer(y.shape[1], 16, stride=2)(y)
        return down(y) + w.layer(16, y.shape[1], leak=1)(inner)

    def d_x(self, x: Tensor, kind: str) -> Tensor:
        return critic(self.of("T1Critic"), 3 * (1.3 * x - 0.75), kind)

    def d_y(self, y: Tensor, kind: str) -> Tensor:
        return critic(self.of("DiffusionCritic"), y, kind)

    def l1_y(self, a: Tensor, b: Tensor, anisotropy: Tensor | None = None) -> Tensor:
        """Over the nine entries of a matrix, or the fifteen terms of a series."""
        error = a - b
        if self.target == "tensor":
            error = torch.cat([error[:, :3], *2 * [error[:, 3:] / math.sqrt(2)]], 1)
        elif self.target == "odf":
            error = functional.pad(error, [0, 0, 0, 0, 0, 0, 1, 0])
        return (error.abs() * (1 if anisotropy is None else anisotropy / anisotropy.mean())).mean()

    def shapes(self) -> tuple[Tensor, Tensor, Tensor]:
        """On the measured grid: the distance, the misalignment and the error of anisotropy."""
        both = [down(self.g_y(self.xp)), self.yp]
        distance = (both[0] - both[1]).norm(dim=1, keepdim=True)
        if self.target == "tensor":
            both = [torch.cat([y[:, :3] - y[:, :3].mean(1, keepdim=True), y[:, 3:]], 1) for y in both]
        a, b = (y.norm(dim=1, keepdim=True) for y in both)
        misalignment = (1 - (both[0] * both[1]).sum(1, keepdim=True) / (a * b + 1e-4)) / 1.5
        return distance, misalignment, torch.tanh(0.77 * a) - torch.tanh(0.77 * b)

    def uncertainty(self) -> Tensor:
        return functional.mse_loss(torch.sigmoid(down(self.outputs(self.xp)[:, -1:])), self.shapes()[1].detach())


def weighted(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum() / weights.sum()


def least_squares(real: Tensor, fake: Tensor) -> tuple[Tensor, Tensor]:
    """What the generator and the critic each minimise (Mao 2017)."""
    return 0.5 * (fake - 1).square().mean(), 0.5 * ((real - 1).square().mean() + fake.square().mean())


def wasserstein(real: Tensor, fake: Tensor) -> tuple[Tensor, Tensor]:
    return -fake.mean(), fake.mean() - real.mean()


def shape_terms(s: Step) -> Tensor:
    distance, misalignment, anisotropy = s.shapes()
    fibrous = (10 * s.fap - 1.2).clamp(0, 1) + 0.05
    loss = 0.2 * weighted(distance, s.fap + 0.1) + weighted(misalignment, fibrous)
    return loss + 8 * weighted(anisotropy.square(), 1 + fibrous)


def objective(s: Step, recipe: str, pretraining: bool, size: str) -> tuple[Tensor, dict[str, Tensor]]:
    """The generators' loss, and each critic's."""
    l1, y_up = functional.l1_loss, up(s.y)
    if pretraining:
        return l1(s.g_x(up(s.yp)), s.xp) + s.l1_y(s.g_y(s.xp), up(s.yp)) + s.uncertainty(), {}
    if recipe in ("ma-unet", "unet"):
        return shape_terms(s) + s.uncertainty(), {}
    if recipe == "ma-wgan":
        fool_y, judge_y = wasserstein(s.d_y(s.y, "srgan"), s.d_y(down(s.g_y(s.x)), "srgan"))
        return fool_y, {"DiffusionCritic": judge_y}
    fake_y, fake_x = s.g_y(s.x), s.g_x(y_up)
    cycle_x, recovered = l1(s.g_x(fake_y), s.x), s.g_y(fake_x)
    if recipe == "ma-cyclegan":  # 2022, equations 15 to 19
        fool_y, judge_y = least_squares(s.d_y(s.y, "srgan"), s.d_y(s.f(fake_y), "srgan"))
        fool_x, judge_x = least_squares(s.d_x(s.x, "srgan"), s.d_x(fake_x, "srgan"))
        cycle_y = s.l1_y(recovered, y_up, up(s.fa)) + s.l1_y(s.f(recovered), s.y, s.fa)
        paired = 10 * l1(s.g_x(up(s.yp)), s.xp) + 0.5 * s.l1_y(s.g_y(s.xp), up(s.yp), up(s.fap))
        loss = fool_x + fool_y + 5 * cycle_x + 0.25 * cycle_y + paired + s.uncertainty()
        if size == "small":
            loss = loss + shape_terms(s)
    elif recipe == "ma-wcyclegan":  # 2020, equations 4 to 7
        fool_y, judge_y = wasserstein(s.d_y(s.y, "resnet18"), s.d_y(down(fake_y), "resnet18"))
        fool_x, judge_x = wasserstein(s.d_x(s.x, "resnet18"), s.d_x(fake_x, "resnet18"))
        loss = fool_x + fool_y + 3 * cycle_x + s.l1_y(recovered, y_up)
    else:  # 2019, equations 6 to 10
        fool_y, judge_y = least_squares(s.d_y(y_up, "slices"), s.d_y(fake_y, "slices"))
        fool_x, judge_x = least_squares(s.d_x(s.x, "slices"), s.d_x(fake_x, "slices"))
        loss = 2 * (fool_x + fool_y) + 10 * (cycle_x + l1(recovered, y_up))
    return loss, {"DiffusionCritic": judge_y, "T1Critic": judge_x}


def case(recipe: str, target: str = "tensor", pretraining: bool = False, size: str = "small") -> dict[str, object]:
    step = Step(recipe, target)
    loss, critics = objective(step, recipe, pretraining, size)
    gradients = {}
    for role, weights in step.weights.items():
        if weights.size:
            (whole,) = torch.autograd.grad(critics.get(role, loss), weights.values, retain_graph=True)
            gradient = whole[: weights.size]
            gradients[role] = [float(f"{value:.6g}") for value in (gradient @ noise(weights.size, 99), gradient.norm())]
    total = float(f"{loss.detach():.6g}")
    settings = {"recipe": recipe, "target": target, "pretraining": pretraining, "size": size}
    return {**settings, "loss": total, "gradients": gradients}


if __name__ == "__main__":
    cases = [case(recipe) for recipe in ("ma-unet", "unet", "ma-cyclegan", "ma-wgan", "ma-wcyclegan")]
    cases += [case("ma-cyclegan", target, size="paper") for target in ("tensor", "odf")]
    cases += [case("ma-wcyclegan", pretraining=True), case("scalar-cyclegan", "fa")]
    lines = ",\n".join(map(json.dumps, cases))
    (Path(__file__).parent.parent / "losses.json").write_text(f"[\n{lines}\n]\n")

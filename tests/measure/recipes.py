"""Trains every recipe with and without the prior, and scores it on people left out.

A row holds the cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain, MSSIM, the invalid share and the uncertainty's
rank correlation. DTISYNTH_STEPS sets the steps of the shortest runs, and the others grow with it.
"""

import os
from typing import Any

from common import main
from folds import PEOPLE, SIMULATED, SMALL_PATCH, USUAL_PATCH, cohort, mean, mean_row, trained, without

STEPS = int(os.environ.get("DTISYNTH_STEPS", 1000))
# The last eight are made from a head that gave nobody else.
TRAINED_ON, LEFT_OUT = SIMULATED[:92], SIMULATED[96:]

# `augment` and `loss.anisotropy` are the defaults, named because `--from` would change them.
RECIPES: dict[str, dict[str, Any]] = {
    "ma-unet": {"recipe": "ma-unet", "augment": True, "loss.anisotropy": 8},
    "unet": {"recipe": "unet", "augment": True, "loss.anisotropy": 8},
    "ma-cyclegan": {"recipe": "ma-cyclegan", "loss.anisotropy": 8},
    "ma-wgan": {"recipe": "ma-wgan"},
    "ma-wcyclegan": {"recipe": "ma-wcyclegan"},
    "scalar-cyclegan": {"recipe": "scalar-cyclegan", "patch": [32, 32, 4]},
}
AS_PUBLISHED = {"recipe": "ma-cyclegan", "learning_rate": 1e-4, "schedule": "plateau"}
AS_PUBLISHED |= {f"loss.{term}": 0 for term in ("geodesic", "direction", "anisotropy")}
PAIRS_ALONE = {f"loss.{term}": 0 for term in ("paired_x", "cycle_x", "cycle_y", "adversarial")}
PUBLISHED = {"the paper's MA-CycleGAN": AS_PUBLISHED, "the paper's MA-U-Net": AS_PUBLISHED | PAIRS_ALONE}


def target_of(settings: dict[str, Any]) -> str:
    return "fa" if settings["recipe"] == "scalar-cyclegan" else "tensor"


def on_fold(person: str, settings: dict[str, Any], prior: bool) -> Any:
    target, changes = target_of(settings), {"patch": SMALL_PATCH, "steps": STEPS, "prior": prior} | settings
    return without(person, target, **changes)[1][target]


def on_cohort(settings: dict[str, Any], prior: bool) -> Any:
    """Every run starts from one untrained model, which saves building its prior again."""
    people = [cohort(), "--participant-label", *TRAINED_ON, *LEFT_OUT, "--validate", ",".join(LEFT_OUT)]
    untrained = trained("untrained", *people, "--target", "tensor", steps=0)[0]
    target = target_of(settings)
    changes = {"patch": SMALL_PATCH, "steps": 3 * STEPS, "validate_every": 2 * STEPS, "prior": prior} | settings
    words = [*people, "--from", untrained, "--target", target]
    return trained("simulated", *words, update_prior=False, **changes)[1][target]


def longer(steps: int) -> dict[str, Any]:
    return {"patch": USUAL_PATCH, "steps": steps, "validate_every": 2 * steps // 3}


def at_two_thirds(runs: list[Any]) -> list[float | None]:
    return [mean([scores["curve"][-2][name] for scores in runs]) for name in ("cosine", "mse")]


def real() -> None:
    """means over the four real folds"""
    mean_row("the prior alone", [on_fold(person, RECIPES["ma-unet"], True)["prior"] for person in PEOPLE])
    for prior in (True, False):
        for name, settings in RECIPES.items():
            mean_row(f"{name}, prior {prior}", [on_fold(person, settings, prior)["after"] for person in PEOPLE])


def simulated() -> None:
    """trained on 92 simulated people and scored on four more; then the cosine and MSE at two thirds of the run"""
    mean_row("the prior alone", [on_cohort(RECIPES["ma-unet"], True)["prior"]])
    for prior in (True, False):
        for name, settings in (RECIPES | PUBLISHED).items():
            scores = on_cohort(settings, prior)
            mean_row(f"{name}, prior {prior}", [scores["after"]], *at_two_thirds([scores]))


def settled() -> None:
    """longer runs on the usual patches with no prior, on the cohort and on the real folds; columns as in `simulated`"""
    for name in ("ma-unet", "unet", "ma-cyclegan"):
        on_all = on_cohort(RECIPES[name] | longer(12 * STEPS), False)
        folds = [on_fold(person, RECIPES[name] | longer(3 * STEPS), False) for person in PEOPLE]
        for data, runs in [("simulated", [on_all]), ("real", folds)]:
            mean_row(f"{name}, {data}", [scores["after"] for scores in runs], *at_two_thirds(runs))


def ablations() -> None:
    """means over the real folds, with one setting of ma-unet turned off"""
    for change in ({}, {"correct_distortion": False}, {"augment": False}):
        mean_row(str(change), [on_fold(person, RECIPES["ma-unet"] | change, True)["after"] for person in PEOPLE])


if __name__ == "__main__":
    main([real, simulated, settled, ablations])

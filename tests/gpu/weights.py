"""A model's weights, as docs/formats.md lays them out."""

import json
import math
import zlib
from array import array
from operator import mul, sub
from pathlib import Path


def weights(model: Path) -> "array[float]":
    """Those of its network for tensors."""
    data = model.read_bytes()
    blocks = []
    at = 20
    while at < len(data) - 32:
        length = int.from_bytes(data[at : at + 8], "little")
        blocks.append(data[at + 8 : at + 8 + length])
        at += 8 + length
    planes = zlib.decompress(blocks[json.loads(zlib.decompress(blocks[0]))["predictors"][0]["weights"]])
    count = len(planes) // 4
    numbers = bytearray(len(planes))
    for plane in range(4):
        numbers[plane::4] = planes[plane * count : (plane + 1) * count]
    return array("f", numbers)


def agreement(start: Path, one: Path, other: Path) -> float:
    """1 if two runs have moved the weights just alike, and 0 if in unrelated ways or not at all."""
    origin = weights(start)
    first, second = (array("f", map(sub, weights(model), origin)) for model in (one, other))
    squares = sum(map(mul, first, first)) + sum(map(mul, second, second))
    return float(2 * sum(map(mul, first, second)) / squares) if squares and math.isfinite(squares) else 0.0

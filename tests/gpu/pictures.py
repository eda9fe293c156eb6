"""As much of PNG as our own pictures need, for a machine with no Pillow."""

import struct
import zlib
from pathlib import Path

# Rows of red, green and blue.
Picture = list[bytes]
SIGNATURE = b"\x89PNG\r\n\x1a\n"


def predicted(method: int, left: int, above: int, corner: int) -> int:
    if method == 4:
        return min(left, above, corner, key=lambda value: abs(left + above - corner - value))
    return (0, left, above, (left + above) // 2)[method]


def read(path: Path) -> Picture:
    data = path.read_bytes()
    width, height, _, colour = struct.unpack_from(">IIBB", data, 16)
    channels = {2: 3, 6: 4}[colour]
    packed = b""
    at = len(SIGNATURE)
    while at < len(data):
        length, kind = struct.unpack_from(">I4s", data, at)
        packed += data[at + 8 : at + 8 + length] if kind == b"IDAT" else b""
        at += 12 + length
    plain = zlib.decompress(packed)
    stride = 1 + width * channels
    rows = []
    above = bytearray((width + 1) * channels)
    for y in range(height):
        method = plain[y * stride]
        row = bytearray(channels) + plain[y * stride + 1 : (y + 1) * stride]
        for x in range(channels, len(row) if method else 0):
            row[x] = (row[x] + predicted(method, row[x - channels], above[x], above[x - channels])) % 256
        above = row
        rows.append(bytes(value for x, value in enumerate(row[channels:]) if x % channels < 3))
    return rows


def write(path: Path, picture: Picture) -> None:
    def chunk(kind: bytes, body: bytes) -> bytes:
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    header = struct.pack(">IIBBBBB", len(picture[0]) // 3, len(picture), 8, 2, 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row for row in picture))
    path.write_bytes(SIGNATURE + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b""))


def beside(tiles: list[Picture]) -> Picture:
    return [b"".join(rows) for rows in zip(*tiles, strict=True)]


def difference(one: Picture, other: Picture) -> Picture:
    return [bytes(abs(a - b) for a, b in zip(*rows, strict=True)) for rows in zip(one, other, strict=False)]


def tile_means(picture: Picture, tiles: int) -> list[float]:
    width = len(picture[0]) // tiles
    return [sum(sum(row[i * width : (i + 1) * width]) for row in picture) / width / len(picture) for i in range(tiles)]

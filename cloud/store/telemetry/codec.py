"""Samples in the store: a table of whole numbers, and its compressed form.

The table has a row for each of the wire's columns, in counts of its resolution, then one each for
the sample number, the settings version and the model hash. NaN is unknown.
"""

import io
import struct
import zlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from bms_core.errors import InputError
from bms_core.signals import Floats
from bms_core.wire.batch import Batch
from bms_core.wire.samples import COLUMNS

FORMAT_VERSION = 1
TIME = 0
VALUES = slice(1, len(COLUMNS))
SAMPLE, VERSION, MODEL = range(len(COLUMNS), len(COLUMNS) + 3)
ROWS = MODEL + 1
VALUE_NAMES = tuple(COLUMNS)[VALUES]
SCALES = np.array([[float(scale)] for scale, _ in COLUMNS.values()])

_HEAD = struct.Struct("<BBI")  # format version, rows, length
_STEPS_SAMPLED = 100
_BLOCK_BYTES = 200
_VERSION_BYTE = bytes([FORMAT_VERSION])
_MAX_LENGTH = 2**20  # The head has no checksum, and no chunk is near this long.


class DamagedError(ValueError):
    """Stored bytes have changed, as on a failing disk."""


def table_of(batches: Sequence[Batch]) -> Floats:
    lengths = [len(batch.samples) for batch in batches]
    table = np.empty((ROWS, sum(lengths)))
    if batches:
        table[:SAMPLE] = np.rint(np.hstack([batch.samples.table for batch in batches]) * SCALES)
        starts = np.cumsum([0, *lengths[:-1]]).tolist()
        heads = [
            (batch.first_sample - start, batch.settings_version, int(batch.model_hash, 16))
            for batch, start in zip(batches, starts, strict=True)
        ]
        table[SAMPLE:] = np.repeat(np.array(heads, dtype=float).T, lengths, axis=1)
        table[SAMPLE] += np.arange(table.shape[1])
    return table


def in_order(table: Floats) -> Floats:
    if (np.diff(table[TIME]) > 0).all():
        return table
    return table[:, np.lexsort((table[SAMPLE], table[TIME]))]


def pack_table(table: Floats) -> bytes:
    """Store each row's steps, less its usual one, with their bytes sorted by significance.

    After the head, deflated: four integers for each row (first value, usual step, bytes a step,
    whether it has unknowns), a bit mask for each row with unknowns, the lowest bytes of each row's
    steps, then their next bytes, and so on. A steady row takes no bytes.
    """
    unknown = np.isnan(table)
    masked = unknown.any(axis=1)
    counts = np.where(unknown, 0, table).astype(np.int64)
    for row in np.flatnonzero(masked & ~unknown.all(axis=1)):
        # An unknown is stored as its neighbour, which keeps the steps small.
        known = ~unknown[row]
        counts[row] = counts[row, known][np.maximum(known.cumsum() - 1, 0)]
    steps = np.diff(counts)
    usual = np.zeros(len(table), np.int64)
    if steps.size:
        usual[:] = np.median(steps[:, :: 1 + steps.shape[1] // _STEPS_SAMPLED], axis=1)
    steps -= usual[:, None]
    folded = (steps << 1) ^ (steps >> 63)  # the sign moves to the lowest bit
    largest = folded.max(axis=1, initial=0).tolist()
    widths = np.array([(number.bit_length() + 7) // 8 for number in largest])
    heads = np.column_stack([counts[:, :1].sum(axis=1), usual, widths, masked]).astype("<i8")

    # Noise has no repeats worth a search, but each long part gains from a code table of its own.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    masks = np.packbits(unknown[masked], axis=1)
    blocks = [deflater.compress(heads.tobytes() + masks.tobytes())]
    for place in range(widths.max()):
        for part in (folded[widths > place] >> 8 * place).astype(np.uint8):
            if len(part) >= _BLOCK_BYTES:
                blocks.append(deflater.flush(zlib.Z_BLOCK))
            blocks.append(deflater.compress(part.tobytes()))
    return _HEAD.pack(FORMAT_VERSION, *table.shape) + b"".join(blocks) + deflater.flush()


def unpack_table(blob: bytes, rows: int = ROWS) -> Floats:
    _check_version(blob)
    try:
        return _unpack_table(blob, rows)
    except (ValueError, struct.error, zlib.error) as error:
        raise DamagedError(str(error)) from error


def _unpack_table(blob: bytes, rows: int) -> Floats:
    _, stored_rows, length = _HEAD.unpack_from(blob)
    if stored_rows != rows or length > _MAX_LENGTH:
        raise ValueError("the head is wrong")
    data = io.BytesIO(zlib.decompress(blob[_HEAD.size :]))
    if length == 0:
        return np.empty((rows, 0))

    def take(chosen: NDArray[np.bool_], size: int) -> NDArray[np.uint8]:
        count = int(chosen.sum())
        return np.frombuffer(data.read(count * size), np.uint8).reshape(count, size)

    firsts, usual, widths, masked = np.frombuffer(data.read(32 * rows), "<i8").reshape(rows, 4).T
    masks = take(masked > 0, (length + 7) // 8)
    folded = np.zeros((rows, length - 1), np.int64)
    for place in range(widths.max()):
        folded[widths > place] |= take(widths > place, length - 1).astype(np.int64) << 8 * place
    if data.read(1):
        raise ValueError("the length is wrong")
    steps = ((folded >> 1) ^ -(folded & 1)) + usual[:, None]
    table: Floats = np.column_stack([firsts, steps]).cumsum(axis=1).astype(float)
    unknown = np.unpackbits(masks, axis=1, count=length)
    table[masked > 0] = np.where(unknown, np.nan, table[masked > 0])
    return table


def pack_lines(lines: Iterable[str]) -> bytes:
    """Lines of JSON, such as snapshots or cell readings."""
    return _VERSION_BYTE + zlib.compress("\n".join(lines).encode())


def unpack_lines(blob: bytes) -> list[bytes]:
    _check_version(blob)
    try:
        return zlib.decompress(blob[1:]).splitlines()
    except zlib.error as error:
        raise DamagedError(str(error)) from error


def _check_version(blob: bytes) -> None:
    if blob[:1] > _VERSION_BYTE:
        raise InputError("stored telemetry is in a newer format than this version reads")
    if blob[:1] != _VERSION_BYTE:
        raise DamagedError("the head is wrong")

"""Samples in the store: a table of whole numbers, and its compressed form.

The table has a row for each of the wire's columns, in counts of its resolution, then one each for
the sample number, the settings version and the model hash. NaN is unknown.
"""

import struct
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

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
_VERSION_BYTE = bytes([FORMAT_VERSION])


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
    """Store each row's steps with their bytes sorted by significance, which deflates well.

    A row is its first value, its usual step, its byte width, whether it has unknowns, and those
    bytes; a steady row takes no bytes.
    """
    heads, parts = [], []
    for row in table:
        unknown = np.isnan(row)
        if unknown.any():
            parts.append(np.packbits(unknown).tobytes())
            known = ~unknown
            row = np.append(row[known], 0)[np.maximum(known.cumsum() - 1, 0)]
        counts = row.astype(np.int64)
        steps = np.diff(counts)
        usual = int(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else 0
        steps -= usual
        folded = ((steps << 1) ^ (steps >> 63)).astype("<u8")
        width = (int(folded.max(initial=0)).bit_length() + 7) // 8
        parts.append(folded.view(np.uint8).reshape(-1, 8).T[:width].tobytes())
        heads.append((counts[0] if len(counts) else 0, usual, width, unknown.any()))
    # A block for each part gives each its own code table. Noise has no repeats worth a search.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    blocks = [deflater.compress(np.array(heads, dtype="<i8").tobytes())]
    blocks += [deflater.flush(zlib.Z_BLOCK) + deflater.compress(part) for part in parts if part]
    return _HEAD.pack(FORMAT_VERSION, *table.shape) + b"".join(blocks) + deflater.flush()


def unpack_table(blob: bytes) -> Floats:
    _check_version(blob)
    _, rows, length = _HEAD.unpack_from(blob)
    data = np.frombuffer(zlib.decompress(blob[_HEAD.size :]), np.uint8)
    table = np.empty((rows, length))
    if length == 0:
        return table
    offset = rows * 32
    heads = data[:offset].view("<i8").reshape(rows, 4).tolist()
    for row, (first, usual, width, has_unknown) in zip(table, heads, strict=True):
        if has_unknown:
            unknown = np.unpackbits(data[offset : offset + (length + 7) // 8], count=length)
            offset += (length + 7) // 8
        folded = np.zeros(length - 1, np.int64)
        for place in range(width):
            folded |= data[offset : offset + length - 1].astype(np.int64) << 8 * place
            offset += length - 1
        row[0] = first
        row[1:] = first + np.cumsum(((folded >> 1) ^ -(folded & 1)) + usual)
        if has_unknown:
            row[unknown.view(bool)] = np.nan
    return table


def pack_lines(lines: Iterable[str]) -> bytes:
    """Lines of JSON, such as snapshots or cell readings."""
    return _VERSION_BYTE + zlib.compress("\n".join(lines).encode())


def unpack_lines(blob: bytes) -> list[bytes]:
    _check_version(blob)
    return zlib.decompress(blob[1:]).splitlines()


def _check_version(blob: bytes) -> None:
    if blob[:1] != _VERSION_BYTE:
        raise InputError("stored telemetry is in a newer format than this version reads")

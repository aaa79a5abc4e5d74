"""The telemetry batch: consecutive samples of one boot under one set of settings.

Layout: a fixed head, four integers, the packed samples, the extras as deflated JSON if there are
any, and a CRC-32 of all that, which also guards the batch while it lies on the gateway's disk.
"""

import re
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationError

from bms_core.errors import describe
from bms_core.wire.limits import MAX_BATCH_SAMPLES, MAX_EXTRAS_BYTES, WireError, check_size
from bms_core.wire.messages import (
    ChargeMicrocoulombs,
    Count,
    Finite,
    InForce,
    Label,
    Part,
    Uint32,
    at_most,
)
from bms_core.wire.samples import Samples, pack_samples, unpack_samples
from bms_core.wire.varint import read_varints, write_varints

FORMAT_VERSION = 1
MAX_STATE_NUMBERS = 64

_HEAD = struct.Struct("<BBII4s")  # format version, flags, stream, boot id, model hash
_Head = tuple[int, int, int, int, bytes]
_Body = tuple[list[int], Samples, bytes]  # the four integers, the samples and the packed extras
_SAMPLE_COUNT = re.compile(rb"(?:[\x80-\xff]{0,7}[\0-\x7f]){4}([\x80-\xff]{0,7}[\0-\x7f])")
_CRC = struct.Struct("<I")
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any data followed by its own
_CLOCK_SYNCED = 1
_RAW_DEFLATE = -15
_MAX_WALL_MS = 2**43  # the year 2248; later dates overflow date libraries


class Snapshot(Part):
    """The estimator between two samples: a replay can start here, and a restart can refer to it."""

    next_sample: Count
    time_ms: Count = Field(description="Device time of the sample before")
    charge_uc: ChargeMicrocoulombs = Field(description="Measured mA times ms, summed since boot")
    in_force: InForce
    state: Annotated[tuple[Finite, ...], at_most(MAX_STATE_NUMBERS)]


class Cells(Part):
    """One reading of the slow signals. A BMS that sends only its extremes gives just those."""

    time_ms: Count
    voltages_mv: Annotated[
        tuple[Annotated[int, Field(ge=0, lt=2**16)] | None, ...], at_most(512)
    ] = ()
    temperatures_c: Annotated[tuple[Finite | None, ...], at_most(512)] = ()
    extremes_only: bool = False


class Gap(Part):
    """Batches that the gateway had to give up."""

    stream: Uint32 | None = Field(None, description="Null for the stream that carries this report")
    first_seq: Count
    last_seq: Count
    samples: Count | None = None
    cause: Label


class Extras(Part):
    """What only some batches carry."""

    snapshots: Annotated[tuple[Snapshot, ...], at_most(32)] = ()
    cells: Cells | None = None
    alarms: Annotated[tuple[Label, ...], at_most(64)] = ()
    gaps: Annotated[tuple[Gap, ...], at_most(64)] = ()


NO_EXTRAS = Extras()


@dataclass(frozen=True, eq=False)
class Batch:
    """`stream` names one run of the gateway and `seq` counts its batches; `boot_id` names one run
    of the estimator and `first_sample` counts its samples. `wall_ms` is the first one's Unix time.
    """

    stream: int
    seq: int
    boot_id: int
    first_sample: int
    wall_ms: int
    clock_synced: bool
    settings_version: int
    model_hash: str
    samples: Samples
    extras: Extras = NO_EXTRAS


def encode_batch(batch: Batch) -> bytes:
    flags = _CLOCK_SYNCED if batch.clock_synced else 0
    model_hash = bytes.fromhex(batch.model_hash)
    numbers = [batch.seq, batch.first_sample, batch.wall_ms, batch.settings_version]
    _check_numbers(*numbers)
    body = (
        _HEAD.pack(FORMAT_VERSION, flags, batch.stream, batch.boot_id, model_hash)
        + write_varints(numbers)
        + pack_samples(batch.samples)
        + _pack_extras(batch.extras)
    )
    return check_size(body + _CRC.pack(zlib.crc32(body)))


def decode_batch(payload: bytes) -> Batch:
    return decode_batches([payload])[0]


def decode_batches(payloads: Sequence[bytes]) -> list[Batch]:
    """Many times quicker for each than `decode_batch`. One bad payload fails them all."""
    heads = [_read_head(payload) for payload in payloads]
    bodies = _read_bodies(payloads)
    return [_put_together(head, *body) for head, body in zip(heads, bodies, strict=True)]


def decode_each(payloads: Sequence[bytes], *, extras: bool = True) -> list[Batch | WireError]:
    """As `decode_batches`, but a bad payload gives its own error, and slows the others little.

    Leaving out the `extras` saves a third of the time.
    """
    results: dict[int, Batch | WireError] = {}
    heads: dict[int, _Head] = {}
    for index, payload in enumerate(payloads):
        try:
            heads[index] = _read_head(payload)
        except WireError as error:
            results[index] = WireError(str(error))  # without the traceback, which holds memory
    bodies = _read_bodies_apart([payloads[index] for index in heads])
    for (index, head), body in zip(heads.items(), bodies, strict=True):
        try:
            if isinstance(body, WireError):
                results[index] = body
            else:
                results[index] = _put_together(head, *body[:2], body[2] if extras else b"")
        except WireError as error:
            results[index] = WireError(str(error))
    return [results[index] for index in range(len(payloads))]


def declared_samples(payload: bytes) -> int:
    """How many samples a payload says it holds, unchecked. A few bytes can hold thousands."""
    found = _SAMPLE_COUNT.match(payload, _HEAD.size)
    count = sum((byte & 0x7F) << 7 * n for n, byte in enumerate(found[1])) >> 1 if found else 0
    return min(count, MAX_BATCH_SAMPLES)


def _read_bodies_apart(payloads: Sequence[bytes]) -> Sequence[_Body | WireError]:
    """Halving finds a bad payload without giving up the speed of reading the others together."""
    try:
        return _read_bodies(payloads)
    except WireError as error:
        if not (half := len(payloads) // 2):
            return [WireError(str(error))]
    return [*_read_bodies_apart(payloads[:half]), *_read_bodies_apart(payloads[half:])]


def _read_bodies(payloads: Sequence[bytes]) -> list[_Body]:
    data = b"".join(payloads)
    bounds = np.cumsum([0, *map(len, payloads)])
    ends = bounds[1:] - _CRC.size
    numbers, offsets = read_varints(data, bounds[:-1] + _HEAD.size, ends, 4)
    unpacked, offsets = unpack_samples(data, offsets, ends)
    rests = [data[start:end] for start, end in zip(offsets.tolist(), ends.tolist(), strict=True)]
    return list(zip(numbers.tolist(), unpacked, rests, strict=True))


def _put_together(head: _Head, numbers: list[int], samples: Samples, rest: bytes) -> Batch:
    _check_numbers(*numbers)
    _, flags, stream, boot_id, model_hash = head
    seq, first, wall_ms, version = numbers
    synced, extras = bool(flags & _CLOCK_SYNCED), _unpack_extras(rest)
    return Batch(
        stream, seq, boot_id, first, wall_ms, synced, version, model_hash.hex(), samples, extras
    )


def _read_head(payload: bytes) -> _Head:
    if len(check_size(payload)) < _HEAD.size + _CRC.size:
        raise WireError("the batch is cut short")
    if (version := payload[0]) != FORMAT_VERSION:
        raise WireError(f"batch format {version} is unknown; this release reads {FORMAT_VERSION}")
    if zlib.crc32(payload) != _CRC_RESIDUE:
        raise WireError("the batch's checksum is wrong")
    return _HEAD.unpack_from(payload)


def _check_numbers(seq: int, first_sample: int, wall_ms: int, settings_version: int) -> None:
    counts_fit = 0 <= seq < 2**53 and 0 <= first_sample < 2**53
    if not (counts_fit and 0 <= wall_ms < _MAX_WALL_MS and 0 <= settings_version < 2**32):
        raise WireError("a number in the batch's head is out of range")


def _pack_extras(extras: Extras) -> bytes:
    if extras == NO_EXTRAS:
        return b""
    # Only empty parts are left out: settings travel in full, whatever a release's defaults are.
    empty = {name for name, value in extras if not value}
    text = extras.model_dump_json(exclude=empty, exclude_none=True).encode()
    if len(text) > MAX_EXTRAS_BYTES:
        raise WireError(f"the extras are over {MAX_EXTRAS_BYTES} bytes")
    return zlib.compress(text, 9, _RAW_DEFLATE)


def _unpack_extras(data: bytes) -> Extras:
    if not data:
        return NO_EXTRAS
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        text = inflater.decompress(data, MAX_EXTRAS_BYTES)
        if not inflater.eof:
            raise WireError(f"the extras are cut short or expand past {MAX_EXTRAS_BYTES} bytes")
        return Extras.model_validate_json(text)
    except zlib.error as error:
        raise WireError(f"bad extras: {error}") from error
    except ValidationError as error:
        raise WireError(f"bad extras: {describe(error)}") from error

"""Listening to the bus for a while. Nothing is sent."""

import time

from bms_core.errors import InputError
from gateway.bus import BusError, open_bus
from gateway.captures.timeline import Timed
from gateway.check.finding import Finding
from gateway.config import CanConfig

MAX_FRAMES = 500_000
_WIRING = "the bit rate, CAN-H and CAN-L, and a 120 ohm terminator at each end"


def listen(config: CanConfig, seconds: float) -> tuple[Finding, list[Timed]]:
    frames: list[Timed] = []
    errors = 0
    name = config.channel
    try:
        with open_bus(config) as port:
            end_s = time.monotonic() + seconds
            while (left_s := end_s - time.monotonic()) > 0 and len(frames) < MAX_FRAMES:
                for message in port.read(left_s):
                    if message.is_error_frame:
                        errors += 1
                    elif not message.is_remote_frame:
                        can_id, data = message.arbitration_id, bytes(message.data)
                        frames.append(Timed(time.monotonic(), can_id, data, message.is_extended_id))
    except (BusError, InputError) as error:
        text = f"{str(error).rstrip('.')}."
        if config.interface == "socketcan":
            text += f" Is it up? See: ip -details link show {name}"
        return Finding("problem", "bus", text), []

    if not frames:
        heard = f"Only errors ({errors})" if errors else "Nothing"
        text = f"{heard} on {name} in {seconds:g} s. Check that the BMS is awake, {_WIRING}."
        return Finding("problem", "bus", text), []
    text = f"Frames on {name}: {len(frames)}, with {len({f.can_id for f in frames})} ids."
    if errors:
        return Finding("warning", "bus", f"{text} Errors: {errors}; check {_WIRING}."), frames
    return Finding("ok", "bus", text), frames

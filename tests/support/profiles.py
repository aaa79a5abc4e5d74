"""Small profiles and frames for tests of stock BMSs."""

import struct

from gateway.stock import load_profile

DBC = """VERSION ""
BO_ 256 Pack: 8 BMS
 SG_ Volts : 0|16@1+ (0.1,0) [0|10] "V" X
 SG_ Amps : 16|16@1+ (0.1,0) [0|10] "A" X
"""
TOML = """dbc = "bms.dbc"
[voltage]
signal = "Volts"
[current]
signal = "Amps"
positive = "discharge"
"""


def write_profile(folder, toml=TOML, dbc=DBC):
    (folder / "bms.dbc").write_text(dbc)
    (folder / "mine.toml").write_text(toml)
    return folder / "mine.toml"


def profile_of(folder, toml=TOML, dbc=DBC):
    return load_profile(write_profile(folder, toml, dbc))


def pylontech_pack(voltage_v, current_a, temperature_c=20.0):
    """Frame 0x356, from a current that is positive for discharge."""
    counts = round(voltage_v * 100), round(-current_a * 10), round(temperature_c * 10)
    return 0x356, struct.pack("<Hhh", *counts)


def leaf_pack(voltage_v, current_a):
    """Frame 0x1DB, likewise."""
    return 0x1DB, struct.pack(">hH4x", round(-current_a * 2) << 5, round(voltage_v * 2) << 6)


def candump(timed_frames):
    return "".join(f"({t:.6f}) can0 {i:03X}#{data.hex()}\n" for t, i, data in timed_frames)

"""Exports in each tester's styles, written here from the headings that the testers use."""

import re

import numpy as np
import pytest

from bms_core.errors import InputError
from tests.support.logs import CURRENT_A, assert_is_the_drive, read, rows, said, table

EXPORTS = {
    "Arbin, old": table(
        "Data_Point,Test_Time,DateTime,Step_Index,Cycle_Index,Current,Voltage,dV/dt,Temperature",
        "{n},{t},{unix},{step},1,{q},{v},0,{c}",
    ),
    "Arbin, new": table(
        "Data Point,Date Time,Test Time (s),Step Time (s),Aux_Voltage_1 (V),Current (A),"
        "Voltage (V),Aux_dT/dt_1 (C/s),Temperature (C)_1",
        "{n},\t{date:%m/%d/%Y %H:%M:%S}.000,{t},1,0.1,{q},{v},0,{c}",
    ),
    "Maccor, unsigned": table(
        "Today's Date 03/21/2024\tDate of Test:\t03/20/2024\tFilename:\tcell.001\n"
        "Rec#\tCyc#\tStep\tTest (Min)\tAmp-hr\tAmps\tVolts\tState\tES\tDPt Time\tTemp 1",
        "{n}\t0\t{step}\t{min}\t0\t{size}\t{v}\t{md}\t0\t{date:%m/%d/%Y %H:%M:%S}\t{c}",
    ),
    "Maccor, days": table(
        "Rec\tCycle P\tStep\tTest Time\tCurrent [A]\tVoltage [V]\tMD\tEVTemp (C)\tTemp 1",
        "{n}\t0\t{step}\t  1d {hms}.00\t{size}\t{v}\t{md}\t20\t{c}",
    ),
    "Maccor, minutes unstated": table(
        "Rec#,Cyc#,TestTime,mAmps,Volts,State,DPt Time,Temp 1",
        "{n},0,{min},{qma},{mv},{md},{date:%d-%b-%y %I:%M:%S %p},{c}",
    ),
    "Neware, flat": table(
        "DataPoint,Step Type,Time,Total Time,Current(mA),Voltage(V),Date,T1(℃)",
        "{n},{kind},{step_hms},{hms},{qma},{v},{date},{c}",
    ),
    "Neware, step time only": table(
        "Record Index,Status,Cur(mA),Voltage(mV),Relative Time(h:min:s.ms),Absolute Time,Temp(C)",
        "{n},{kind},{qma},{mv},{step_hms}.000,{date},{c}",
    ),
    "Neware, Chinese": table(
        "数据序号,工步类型,时间,总时间,电流(A),电压(V),温度(℃)",
        "{n},{kind},{step_hms},{hms},{q},{v},{c}",
    ).encode("gbk"),
    "BioLogic, decimal commas": table(
        "EC-Lab ASCII FILE\nNb header lines : 4\n\n"
        "mode\tox/red\ttime/s\tcontrol/V/mA\tEwe/V\tI Range\t<I>/mA\tTemperature/°C\t",
        "1\t0\t{t:.9E}\t0\t{v:.7E}\t41\t{qma:.7E}\t{c:.7E}",
    )
    .replace(".", ",")
    .encode("cp1252"),
    "BioLogic, absolute time": table(
        "time/s\tEwe/V\tEcell/V\tI/mA\tTemperature/°C",
        "{date:%m/%d/%Y %H:%M:%S}.0000\t0.1\t{v}\t{qma}\t{c}",
    ),
    "BaSyTec, hours": table(
        "~Resultfile from Basytec Battery Test System\n~\n"
        "~Time[h] DataSet t-Set[h] Command U[V] I[A] Ah[Ah] T1[°C] State",
        "{h} {n} 0 Pause {v} {q} 0 {c} 1",
    ).encode("cp850"),
    "Novonix, sections": table(
        '[Summary]\nNovonix HPC data file\n[End Summary]\n[Protocol]\n{"Time":1,"Current":"1",'
        + '"Voltage":"4",' * 30
        + "}\n[End Protocol]\n[Data]\nDate and Time,Run Time (h),Step Time (h),Current (A),"
        "Potential (V),Circuit Temperature (°C),Temperature (°C)",
        "{date:%m/%d/%Y %I:%M:%S %p},{h},0,{q},{v},30,{c}",
    ),
    "Digatron, units row": table(
        "Battery Name,cell\nNominal Current,3\n\n"
        "Time Stamp,Step,Status,Prog Time,Step Time,Voltage,Current,Temperature,\n"
        ",,,,,[V],[A],[C],",
        "{date:%m/%d/%Y %I:%M:%S %p},{step},PAU,{hms}.000,{step_hms},{v},{q},{c},",
    ),
    "Digatron, milliseconds under s": table(
        "Step,Status,Timestamp,Program Duration#s,Voltage#V,Current#A,Tenv#degC,T1#degC",
        "{step},PAU,{date}+01:00,{ms},{v},{q},20,{c}",
    ),
    "Battery Data Format, labels": table(
        "Test Time / s,Voltage / V,Current / A,Ambient Temperature / degC,"
        "Surface Temperature T1 / degC",
        "{t},{v},{q},20,{c}",
    ),
    "Battery Data Format, names": table(
        "test_time_millisecond,voltage_volt,current_ampere,ambient_temperature_celsius",
        "{ms},{v},{q},{c}",
    ),
}


@pytest.mark.parametrize("style", EXPORTS)
def test_an_export_is_recognised_and_read(tmp_path, style):
    log = read(tmp_path, EXPORTS[style])
    assert_is_the_drive(log)
    assert log.notes[0].startswith(style.split(",")[0])
    assert "sign reversed" not in said(log)


@pytest.mark.parametrize("current", ["{qma}", "{size}e3"])
@pytest.mark.parametrize("separator", [",", ",\t", "\t", "quoted"])
def test_a_layered_neware_export_gives_its_records_only(tmp_path, current, separator):
    lines = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)",
        ",Step ID,Step Type,Step Time,Termination current(mA),Initial voltage(V)",
        ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA),Temperature(C)",
        "1,2000,1990",
    ]
    steps = rows(",{step},{kind},0:05:00,100,3.5")
    for n, record in enumerate(rows(f",,{{n}},{{step_hms}}:000,{{v}},{current},{{c}}")):
        lines += [record] if n % 10 else [steps[n], record]
    if separator == "quoted":
        lines, separator = [re.sub(",([^,]+)", ',"\t\\1"', line) for line in lines], ","
    log = read(tmp_path, [line.replace(",", separator) for line in lines])
    assert_is_the_drive(log)
    assert not log.repairs


def test_a_signed_drive_profile_among_unsigned_steps_keeps_its_sign(tmp_path):
    headings, template = "Rec#,Cyc#,Test (Sec),Amps,Volts,State", "{n},0,{t},{size},{v},{md}"
    profile = rows("{n},0,{t},{q},{v},C")
    log = read(tmp_path, [headings, *rows(template)[:220], *profile[220:]])
    assert_is_the_drive(log, temperature=False)


def test_an_unsigned_discharge_without_step_names_is_told_by_its_voltage(tmp_path):
    lines = table("Rec#,Cyc#,Test (Sec),Amps,Volts", "{n},0,{t},{size},{v}").splitlines()[:31]
    np.testing.assert_array_equal(read(tmp_path, lines).signals.current_a, CURRENT_A[:30])


def test_a_testers_idle_probe_is_no_temperature(tmp_path):
    text = table("Data_Point,Test_Time,Current,Voltage,Temperature", "{n},{t},{q},{v},0")
    assert_is_the_drive(read(tmp_path, text), temperature=False)


def test_a_testers_own_binary_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"BioLogic \.mpr file; export it"):
        read(tmp_path, b"BIO-LOGIC MODULAR FILE\x1a" + bytes(100))

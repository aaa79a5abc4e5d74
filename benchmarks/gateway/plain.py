"""The peer: cantools, JSON and one QoS 1 publish a frame. It prints its processor seconds.

It is given the gateway's own bulk reader, so that the comparison does not hinge on the bus driver.
"""

import json
import sys
import time

import cantools
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.rig.mosquitto import HOST
from gateway.bus import open_bus
from gateway.config import CanConfig


def main(dbc: str, link: str, port: str, count: str) -> None:
    database = cantools.database.load_file(dbc)
    assert isinstance(database, cantools.database.can.Database)
    client = mqtt.Client(CallbackAPIVersion.VERSION2, "plain", protocol=mqtt.MQTTv5)
    client.connect(HOST, int(port))
    client.loop_start()
    with open_bus(CanConfig(interface="serial", channel=link)) as bus:
        print("ready", flush=True)
        started_s, left = time.process_time(), int(count)
        while left > 0:
            for frame in bus.read(1.0):
                signals = database.decode_message(frame.arbitration_id, bytes(frame.data), False)
                text = json.dumps({"time": time.time(), "signals": signals})
                last = client.publish(f"plain/{frame.arbitration_id}", text, qos=1)
                left -= 1
        last.wait_for_publish()
        print(time.process_time() - started_s)
    client.disconnect()


if __name__ == "__main__":
    main(*sys.argv[1:])

"""An MQTT 5 connection that looks after itself, over paho-mqtt or the AWS IoT device SDK."""

from bms_core.io.mqtt.config import BrokerConfig
from bms_core.io.mqtt.link import Message, Refusal
from bms_core.io.mqtt.transport import Transport

__all__ = ["BrokerConfig", "Message", "Refusal", "Transport"]

"""Real brokers for tests. Use each as a context manager."""

from benchmarks.rig.mosquitto import Mosquitto
from tests.support.needs import need_program


def plain_broker(folder, extra=""):
    need_program("mosquitto")
    return Mosquitto(folder, extra)

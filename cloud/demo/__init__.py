"""The whole loop on one machine: master BMS, gateway, broker, service and tuner."""

"""What `bms-gateway check` looks at, from the configuration file to the BMS's readings."""

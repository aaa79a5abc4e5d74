"""A fleet of packs against the real service, through a real Mosquitto."""

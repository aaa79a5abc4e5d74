"""Giving gateways and the service their identities, from a local authority or from AWS."""

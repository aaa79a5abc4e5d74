"""Cell models, estimators, settings and wire formats, shared by the gateway and the cloud."""

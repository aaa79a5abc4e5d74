"""Log reading, fitting, tuning, health and the service with its API and dashboard."""

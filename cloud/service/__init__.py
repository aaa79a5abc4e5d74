"""The running service: its roles, and what starts and stops them."""

"""Recorded CAN traffic: reading it in any common format, and turning it into a log."""

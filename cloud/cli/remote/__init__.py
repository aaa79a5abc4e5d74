"""What the commands that talk to a running service share: flags, the HTTP client and tables."""

"""The tuning worker: when to tune, whether to push, and how to take a change back."""

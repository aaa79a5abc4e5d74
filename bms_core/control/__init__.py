"""The device's side of the loop: an estimator that takes commands, and the relay in front of it."""

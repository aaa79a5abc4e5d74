"""What the gateway and the cloud send each other, as values and as bytes."""

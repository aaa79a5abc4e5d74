"""What /metrics reports: the store's figures, and the requests that this process has served."""

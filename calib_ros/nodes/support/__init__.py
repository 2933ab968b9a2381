"""What every node needs to start, wait, answer and stop."""

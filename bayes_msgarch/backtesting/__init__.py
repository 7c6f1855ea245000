"""Takes forecasters through the test days, and keeps what they forecast."""

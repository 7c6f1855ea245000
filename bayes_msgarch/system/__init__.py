"""What the package needs to know of its own installation. It imports nothing slow."""

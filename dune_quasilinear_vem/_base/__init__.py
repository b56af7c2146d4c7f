"""Arrays, errors, files and memory: what every layer may use."""

"""Design files: an array and its schedule in TOML."""

"""Where work runs: tiles, threads, devices and clusters."""

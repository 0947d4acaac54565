"""From tables to findings. Heuristics propose a mapping; the engine applies it and the scan."""

"""From layers to traces."""

"""From the traces of a shot to layers."""

"""Ask and tell: runs whose calls are made elsewhere."""

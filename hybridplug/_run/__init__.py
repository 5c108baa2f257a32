"""One run, from `minimize` to its result, and pymoo's protocol."""

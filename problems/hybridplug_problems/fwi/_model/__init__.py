"""The ground, the experiment and the wavelet, as checked data."""

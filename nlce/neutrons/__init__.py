"""What a neutron spectrometer would measure of a magnet, and its measured modes."""

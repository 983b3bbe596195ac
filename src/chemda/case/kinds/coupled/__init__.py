"""Cases of the coupled model: its twin, its observations and its cycled analyses."""

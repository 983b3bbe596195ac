"""`chemda stats`: statistics from model output and departures, and covariances from those statistics."""

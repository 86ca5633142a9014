"""Opening a station, measuring, turning the outputs off, and resuming."""

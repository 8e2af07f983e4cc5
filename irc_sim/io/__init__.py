"""Files in and out: cells, the inputs that they hold, and records."""

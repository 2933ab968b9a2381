"""What every layer speaks in: samples, parameters, units, settings and errors."""

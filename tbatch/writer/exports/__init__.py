"""Files for simulators and suppliers."""

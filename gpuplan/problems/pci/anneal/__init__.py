"""The tempering search of `pci`."""

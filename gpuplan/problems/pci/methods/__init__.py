"""The other ways to plan `pci`."""

from gpuplan.problems.pci.methods.exact import exact

METHODS = {"exact": exact}

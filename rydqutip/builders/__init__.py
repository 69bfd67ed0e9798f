"""From a device to its operators, for use outside the package's own solvers."""

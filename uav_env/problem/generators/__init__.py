"""The kernels that draw the layouts of families."""

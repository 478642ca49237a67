"""A Gaussian mixture that finds its own number of components, and its variants for each kind of task."""

"""The one-call functions: each states a problem for the driver."""

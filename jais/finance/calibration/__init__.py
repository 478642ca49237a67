"""From quotes of calls and puts to a model. It runs on the host, in float64."""

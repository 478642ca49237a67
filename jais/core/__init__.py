"""The engine's types and loops. Nothing here knows a particular distribution or sampler."""

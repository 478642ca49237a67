"""Proposals for a posterior that are fitted to its gradients."""

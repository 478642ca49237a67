"""The listed problems. The constants of jais were tuned on them, so figures from them are in-sample."""

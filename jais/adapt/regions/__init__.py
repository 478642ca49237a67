"""The regions of an event: find their design points, measure their edges, and try them."""

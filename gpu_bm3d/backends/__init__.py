"""The backends: where arrays live, and the primitives that match, gather and aggregate blocks."""

"""The engine: windows and cycling, twins, and the totals of a posterior. It names no model, file or case key."""

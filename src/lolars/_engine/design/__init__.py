"""The plain problem's arrays, and their compression."""

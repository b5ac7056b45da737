"""The distributed mesh as arrays: vertices, parts, the hierarchy, and fields on them."""

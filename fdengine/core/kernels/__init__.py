"""The compiled interpolation filters. They check nothing, and allocate nothing."""

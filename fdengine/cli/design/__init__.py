"""The work of `fdengine design`.

options     the options, parsed and checked
methods     from the options to filters at one delay, and their measurements
reports     those filters as text, CSV, JSON, C arrays and a figure
variable    the same for Farrow filters over every fraction
rounding    a Farrow matrix in float, Q15 or Q31, with the scale that prevents overflow
c_source    the delay line in C, from the template delay_line.h.in
"""

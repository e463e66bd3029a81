"""Following a delay that moves or jumps. Time is counted in frames of the other recording.

seeds          correlates one window, and searches the reference for it
lock           finds the delay to the nearest sample or so, window by window, in unbroken runs
residuals      measures what a curve has left of the delay, in short windows
piece          a stretch without a jump: a smoothing spline through those measurements
splices        finds small jumps within a piece, and the frame at which each piece ends
tracker        runs those steps
tracked_delay  `track_delay`, its result, and the curves of that
warp           where to read the other recording, so as to undo its delay
"""

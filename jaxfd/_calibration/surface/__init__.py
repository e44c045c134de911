"""Fitting a `SplineLocalVol`, with code that is compiled once for quotes of every size."""

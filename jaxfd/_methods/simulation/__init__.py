"""The simulation: any terms under any process, on Sobol paths, with slopes from a backward pass."""

"""Running work on a batch: chunks, threads, devices and compiled code. It knows no finance."""

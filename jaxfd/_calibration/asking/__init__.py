"""What a fitted model can be asked: the vols that it implies, and Greeks with a sticky smile."""

"""Two assets on a grid."""

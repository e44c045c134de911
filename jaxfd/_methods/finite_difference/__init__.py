"""The pricing equation, solved backwards on a grid."""

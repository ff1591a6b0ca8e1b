"""The margins of checks in solved states: linear, from samples, or corrected to hold for the AC grid."""

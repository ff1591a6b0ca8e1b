"""Error distributions and the margins that follow from them. Knows no grid."""

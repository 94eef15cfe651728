"""Product integration: a kernel integrated exactly against an interpolant, through kinks, jumps and poles."""

"""What errors are measured against: accurate integrals, manufactured inputs and reference solutions."""

"""What solves the model."""

"""What a study says of its model."""

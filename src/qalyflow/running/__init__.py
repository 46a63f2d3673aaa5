"""What the stages share: how one is run, and a model's results as tables."""

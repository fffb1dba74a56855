"""The runs of training, evaluation and detection, and what they log."""

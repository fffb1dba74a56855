"""How each kind of model is trained and decides, and how versions are kept, promoted and shown in MLflow."""

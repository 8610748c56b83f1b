"""Methods that choose one policy per part. None of them knows a model."""

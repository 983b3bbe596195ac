"""The `jacobian` kind."""

"""The `fields` kind."""

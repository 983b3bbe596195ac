"""This study follows Hoffman, "A retrieval strategy for interactive ensemble data assimilation"."""

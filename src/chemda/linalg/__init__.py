"""Linear operators, and the means to give JAX a compiled one. Importing this turns on float64."""

import jax

jax.config.update("jax_enable_x64", True)

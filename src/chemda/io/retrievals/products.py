"""The retrieval products that are recognised from their content."""

from chemda.io.retrievals import geoms, greenhouse, mls, mopitt, musica, stored, tccon, tropomi

PRODUCTS = tuple(reader.PRODUCT for reader in (stored, mopitt, mls, geoms, musica, tccon, greenhouse, tropomi))

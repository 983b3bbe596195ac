"""Retrievals become observations as in Hoffman, "A retrieval strategy for interactive ensemble data assimilation".

Equations are that paper's. Except in `batches`, everything is a pure JAX function of one sounding with static
shapes: a level under the ground, or a mode that is dropped, is a row or column of zeros. Profiles are in the
retrieval's own space, which may be logarithmic.
"""

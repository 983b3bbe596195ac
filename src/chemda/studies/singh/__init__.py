"""This study follows Singh et al. (2011) on correlated background errors in the global assimilation of ozone."""

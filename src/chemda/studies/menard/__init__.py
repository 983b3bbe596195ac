"""These twins follow Ménard et al. (2019) on weak and strong coupling of stratospheric chemistry and meteorology."""

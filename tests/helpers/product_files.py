"""Synthetic product files that several tests share."""

from functools import partial

import retrieval_files as files
from retrieval_files import write_hdf4, write_hdf5, write_netcdf

LAYOUTS = {
    "monoxide": (files.tropomi_monoxide, write_netcdf, "CO", "averaging_kernel"),
    "methane": (files.tropomi_methane, write_netcdf, "CH4", "averaging_kernel"),
    "mopitt": (files.mopitt, write_hdf5, "CO", "KernelMatrix"),
    "mls": (files.mls, write_hdf5, "O3", None),
    "lite": (files.lite, partial(write_netcdf, form="NETCDF3_CLASSIC"), "CO2", "averaging_kernel"),
    "tccon": (files.tccon, write_netcdf, "CH4", "ak_xch4"),
    "geoms4": (files.geoms, partial(write_hdf4, **files.GEOMS_ATTRIBUTES), "O3", "_AVK"),
    "geoms5": (files.geoms, partial(write_hdf5, **files.GEOMS_ATTRIBUTES), "O3", "_AVK"),
    "musica_output": (files.musica_output, write_netcdf, "CH4", "_avk"),
    "musica_published": (files.musica_published, write_netcdf, "CH4", "_lvec"),
}

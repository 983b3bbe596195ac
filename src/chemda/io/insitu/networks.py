"""The in-situ formats that are recognised from their content."""

from chemda.io.insitu import ames, aqs, icartt, icos, improve_netcdf, improve_text, noaa, shadoz, woudc

# Each investigator names the columns of these, so `names` may pick among them.
FREELY_NAMED = (icartt.ICARTT, ames.AMES)
_TEXT = (woudc.WOUDC, shadoz.SHADOZ, aqs.AQS, icos.ICOS, noaa.NOAA_TEXT, improve_text.IMPROVE_TEXT)
IN_SITU = (*FREELY_NAMED, *_TEXT, noaa.OBSPACK, improve_netcdf.IMPROVE_NETCDF)

"""This study follows Guerrette (2016): four-dimensional variational inversion of black carbon emissions, and RIOT."""

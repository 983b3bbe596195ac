"""This study follows Haussaire and Bocquet (2015), who test assimilation on a low-order coupled chemistry model."""

"""The Kosterlitz-Thouless transition of one spin in an ohmic bath."""

"""The multiplex map equation (De Domenico, Lancichinetti, Arenas and Rosvall 2015)."""

"""Studies that test the methods against simulations and published results. ``dopplermap validate`` runs them."""

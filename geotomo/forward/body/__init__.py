"""Body waves: first arrivals in 1-D models, and bent rays in 3-D ones."""

"""What the columns of a table with headings mean: arrivals, origins and dispersion."""

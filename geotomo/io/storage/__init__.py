"""How a store is found, laid out, replaced and read; `geotomo.io.store` is the way in."""

"""How a store is found, laid out, replaced and read; `geotomo.io.storage.stores` is the way in."""

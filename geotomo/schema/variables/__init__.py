"""The declarations of variables, by subject. `geotomo.schema.registry` joins them."""

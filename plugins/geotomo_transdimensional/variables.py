"""The variables that only this sampler's results have."""

from geotomo.schema import Variable, register

_LONGITUDE = ("degrees_east", (-360.0, 720.0))
_LATITUDE = ("degrees_north", (-90.0, 90.0))
_DEPTH = ("km", (-10.0, 6371.0))

register(
    cell_count=Variable("cells or layers", dims=(), table="traces"),
    noise_a=Variable("noise a", "1", dims=(), table="traces"),
    noise_b=Variable("noise b", "s", dims=(), table="traces"),
    nucleus_longitude=Variable("nucleus longitude", *_LONGITUDE, dims=(), table="nuclei"),
    nucleus_latitude=Variable("nucleus latitude", *_LATITUDE, dims=(), table="nuclei"),
    nucleus_depth=Variable("nucleus depth", *_DEPTH, dims=(), table="nuclei"),
    nucleus_velocity=Variable("velocity of the cell", "km/s", dims=(), table="nuclei"),
    noise_correlation=Variable("correlation of the noise", "1", dims=(), table="traces"),
    sampled_top=Variable("depth of the layer's top", *_DEPTH, dims=(), table="layers"),
    sampled_vs=Variable("S velocity of the layer", "km/s", dims=(), table="layers"),
    acceptance=Variable("share of proposals accepted", "1", dims=(), table="moves"),
    evaluated=Variable("proposals within the prior", dims=(), table="moves"),
    frame_longitude=Variable("centre of the Voronoi plane", *_LONGITUDE, dims=(), table="frame"),
    frame_latitude=Variable("centre of the Voronoi plane", *_LATITUDE, dims=(), table="frame"),
    depth_stretch=Variable("weight of depth in distance", "1", dims=(), table="frame"),
)

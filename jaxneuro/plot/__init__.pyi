from ._simulation import histogram as histogram
from ._simulation import parameter_map as parameter_map
from ._simulation import raster as raster
from ._simulation import return_map as return_map
from ._simulation import traces as traces

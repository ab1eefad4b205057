from .results import load as load
from .results import save as save

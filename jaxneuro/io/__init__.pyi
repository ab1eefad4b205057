from ._recordings.movies import Movie as Movie
from ._recordings.movies import read_movie as read_movie
from ._recordings.signals import read_recording as read_recording
from ._recordings.spikes import read_spikes as read_spikes
from .results import load as load
from .results import save as save

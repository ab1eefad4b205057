from .recordings.libraries.neo_export import to_neo as to_neo
from .recordings.movies import Movie as Movie
from .recordings.movies import read_movie as read_movie
from .recordings.signals import read_recording as read_recording
from .recordings.spikes import read_spikes as read_spikes
from .results.files import load as load
from .results.files import save as save

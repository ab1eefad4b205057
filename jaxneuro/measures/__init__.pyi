from ._desync import Desynchronization as Desynchronization
from ._desync import desynchronization as desynchronization

from ._cycle import LimitCycle as LimitCycle
from ._cycle import limit_cycle as limit_cycle
from ._response import ResponseCurve as ResponseCurve
from ._response import isostable_response as isostable_response
from ._response import phase_response as phase_response

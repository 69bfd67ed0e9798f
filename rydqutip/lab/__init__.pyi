from .atomic import RydbergPair as RydbergPair
from .atomic import lifetime as lifetime
from .atomic import search_pairs as search_pairs
from .build import transistor as transistor
from .names import convert as convert
from .readback import report as report
from .sweeps import report_sweep as report_sweep

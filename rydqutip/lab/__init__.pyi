from .atomic import RydbergPair as RydbergPair
from .atomic import lifetime as lifetime
from .atomic import search_pairs as search_pairs

from .jumps import jump_record as jump_record
from .jumps import localisation as localisation
from .levels import level_diagram as level_diagram

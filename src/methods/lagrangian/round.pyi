from enum import IntEnum

class Finding(IntEnum):
    UNSETTLED = 0
    TIED = 1
    PROVEN = 2
    DROWNED = 3

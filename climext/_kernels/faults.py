"""What can be wrong with a cell's values."""

import enum


class Fault(enum.IntFlag):
    """The bits of a result's `status`. Stored files hold these numbers: add, never renumber."""

    NO_DATA = 1
    CONSTANT = 2
    INFINITE_VALUES = 4
    MISSING_CODES = 8
    SPARSE_WINDOW = 16
    TOO_FEW_EXCEEDANCES = 32
    SINGLE_CLUSTER = 64
    TIES_AT_THRESHOLD = 128
    THRESHOLD_AT_COMMON_VALUE = 256
    SEASONAL_CROWDING = 512
    NO_CONVERGENCE = 1024
    NO_PARAMETERS = 2048
    MOST_VALUES_EXCEED = 4096
    WINTER_SPLIT = 8192
    TOO_FEW_PEAKS = 16384
    BOUNDARY_ESTIMATE = 32768
    IRREGULAR_SHAPE = 65536
    TOO_MANY_CLUSTERS = 131072
    BELOW_THRESHOLD = 262144
    TOO_FEW_GAPS = 524288
    NO_WHOLE_GAP = 1048576
    COARSE_ROUNDING = 2097152

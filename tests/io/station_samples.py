"""Invented files in each provider's layout. All hold the same four minima; the third is flagged."""

import numpy as np

DAYS = np.arange("2000-02-26", "2000-03-01", dtype="datetime64[D]")
MINIMA = [-7.5, np.nan, 31.2, -0.1]

ECAD = """\
EUROPEAN CLIMATE ASSESSMENT & DATASET (ECA&D), file created on 01-01-2020

24-28 TN   : minimum temperature in 0.1 &#176;C
30-34 Q_TN : quality code for TN (0='valid'; 1='suspect'; 9='missing')

This is the blended series of station NOWHERE, HILL (STAID: 7).

STAID, SOUID,    DATE,   TN, Q_TN
     7,    11,20000226,  -75,    0
     7,    11,20000227,-9999,    9
     7,    11,20000228,  312,    1
     7,    12,20000229,   -1,    0
"""
DWD = """\
STATIONS_ID;MESS_DATUM;QN_4; RSK; TNK;eor
         44;20000226;    5;   0.0;  -7.5;eor
         44;20000227;    5;   1.5;-999;eor
         44;20000228;    1;   0.0;  31.2;eor
         44;20000229;-999;   0.0;  -0.1;eor
"""
KNMI = """\
# SOURCE: ROYAL NETHERLANDS METEOROLOGICAL INSTITUTE (KNMI)
# STN         LON(east)   LAT(north)  ALT(m)      NAME
# 901         5.100       52.200      -2.40       De Polder
# TN        : Minimum temperature (in 0.1 degrees Celsius)
# STN,YYYYMMDD,   TN,   RH
  901,20000226,  -75,   -1
  901,20000227,     ,   15
  901,20000228,  312,    0
  901,20000229,   -1,    1
"""
GHCN_LONG = """\
ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME
USC00000001,20000226,TMIN,-75,,,7,0700
USC00000001,20000226,PRCP,0,T,,7,0700
USC00000001,20000227,TMIN,-9999,,,,
USC00000001,20000228,TMIN,312,,O,7,0700
USC00000001,20000229,TMIN,-1,H,,7,0700
"""
GHCN_WIDE = """\
"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","TMIN","TMIN_ATTRIBUTES"
"USC00000001","2000-02-26","40.5","-73.5","42.7","PARK, NY US","  -75",",,7"
"USC00000001","2000-02-27","40.5","-73.5","42.7","PARK, NY US",,
"USC00000001","2000-02-28","40.5","-73.5","42.7","PARK, NY US","  312",",O,7"
"USC00000001","2000-02-29","40.5","-73.5","42.7","PARK, NY US","   -1","H,,7"
"""
CDO = """\
"STATION","NAME","DATE","TMIN","TMIN_ATTRIBUTES"
"USC00000001","PARK, NY US","2000-02-26","-7.5",",,7"
"USC00000001","PARK, NY US","2000-02-27",,
"USC00000001","PARK, NY US","2000-02-28","31.2",",O,7"
"USC00000001","PARK, NY US","2000-02-29","-0.1","H,,7"
"""
_NONE = "-9999   "
DLY = (
    f"USC00000001200002TMIN{_NONE * 25}  -75  7{_NONE}  312 O7   -1H 7{_NONE * 2}\n"
    f"USC00000001200002PRCP    0T 7   15  7{_NONE * 29}\n"
)
SAMPLES = {
    "ecad": ECAD,
    "dwd": DWD,
    "knmi": KNMI,
    "ghcn_long": GHCN_LONG,
    "ghcn_headless": GHCN_LONG.partition("\n")[2],
    "ghcn_wide": GHCN_WIDE,
    "cdo": CDO,
    "dly": DLY,
}

"""What becomes of each command, option and property: it is run, skipped with a note, or refused."""

import tomllib
from functools import cache
from pathlib import Path

_NAMES = tomllib.loads((Path(__file__).parent / "names.toml").read_text("utf-8"))
COMMANDS: tuple[str, ...] = tuple(_NAMES["commands"].split())
OPTIONS: tuple[str, ...] = tuple(_NAMES["options"].split())
PROPERTIES: dict[str, tuple[str, ...]] = {
    kind: tuple(own.split()) for kind, own in _NAMES["properties"].items()
}


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


# They change only the circuit, and take no file. `script.py` has those that need more care.
PLAIN_COMMANDS = _set(
    """enable disable open close reset clear calcvoltagebases setkvbase buildy init allocateloads makebuslist
    reprocessbuses setloadandgenkv"""
)
# They show, draw, export or save, or serve only those that do.
REPORT_COMMANDS = _set(
    """save show plot dump help quit ? panel sample about get export fileedit voltages currents powers
    seqvoltages seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes userclasses zsc
    zsc10 zscrefresh ysc puvoltages varvalues varnames buscoords interpolate top rotate vdiff summary di_plot
    comparecases yearlycurves visualize closedi _showcontrolqueue addbusmarker uuids nodediff setbusxy
    latlongcoords clearbusmarkers relcalc nodelist exportoverloads exportvviolations zsc012 allpceatbus
    allpdeatbus totalpowers giscoords comhelp"""
)

RUN_OPTIONS = _set(
    """frequency basefrequency defaultbasefrequency tolerance maxiterations miniterations maxcontroliter
    controlmode algorithm loadmult genmult allocationfactors cfactors numallociterations voltagebases
    earthmodel longlinecorrection neglectloady normvminpu normvmaxpu emergvminpu emergvmaxpu %normal year
    %growth
    """
)
# Those of reports and plots, and of simulations over time: a study takes a snapshot.
SKIPPED_OPTIONS = _set(
    """hour sec stepsize mode random number time h editor %mean %stddev ldcurve trapezoidal tracecontrol
    defaultdaily defaultyearly pricesignal pricecurve harmonics demandinterval diverbose casename markercode
    nodewidth log recorder overloadreport voltexceptionreport showexport daisysize querylog registryupdate
    sampleenergymeters dssvisualizationtool eventlogdefault showreports concatenatereports zonelock ueweight
    lossweight ueregs lossregs"""
) | {name for name in OPTIONS if "mark" in name}

LIBRARY_PROPERTIES = _set("usermodel userdata shaftmodel shaftdata dynadll dynadata dynamiceq dynout")
TRACE_PROPERTIES = _set("debugtrace memorymapping")
FILE_PROPERTIES = _set("csvfile pqcsvfile sngfile dblfile")
ARRAY_FILES = ("file", "dblfile", "sngfile")  # as in mult=(file=day.csv)
BINARY_FILES = _set("sngfile dblfile")
SWITCHES = _set("relay recloser fuse swtcontrol")  # their `action` opens or closes; that of the others saves


@cache
def full_name(short: str, names: tuple[str, ...]) -> str | None:
    """The name itself, or else the first that begins so."""
    short = short.lower()
    if short in names:
        return short
    return next((name for name in names if short and name.startswith(short)), None)

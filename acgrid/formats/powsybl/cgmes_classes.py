"""The classes of CGMES 2.4.15 and 3.0, but for the profiles of diagrams and dynamics."""

from acgrid.formats.columns import name_set

# Each must be found again in pypowsybl's network, by its id.
EQUIPMENT = name_set(
    """ACLineSegment SeriesCompensator EquivalentBranch PowerTransformer SynchronousMachine
    AsynchronousMachine ExternalNetworkInjection EnergySource EnergyConsumer ConformLoad NonConformLoad
    StationSupply LinearShuntCompensator NonlinearShuntCompensator EquivalentShunt StaticVarCompensator
    PowerElectronicsConnection"""
)
SWITCHES = name_set(
    """Switch Breaker Disconnector LoadBreakSwitch ProtectedSwitch GroundDisconnector Fuse Jumper
    DisconnectingCircuitBreaker"""
)
# pypowsybl makes them a part of those, of the topology or of the stored state. What of that is not modelled
# shows in its own tables.
PARTS = name_set(
    """Equipment Terminal ConnectivityNode TopologicalNode BusbarSection Junction Bay Line Substation
    VoltageLevel BaseVoltage BoundaryPoint EquivalentInjection EquivalentNetwork PowerTransformerEnd
    RatioTapChanger RatioTapChangerTable RatioTapChangerTablePoint PhaseTapChangerLinear
    PhaseTapChangerSymmetrical PhaseTapChangerAsymmetrical PhaseTapChangerTabular PhaseTapChangerTable
    PhaseTapChangerTablePoint TapChangerControl RegulatingControl NonlinearShuntCompensatorPoint
    GeneratingUnit HydroGeneratingUnit NuclearGeneratingUnit SolarGeneratingUnit ThermalGeneratingUnit
    WindGeneratingUnit BatteryUnit PhotoVoltaicUnit PowerElectronicsWindUnit ReactiveCapabilityCurve
    VsCapabilityCurve CurveData OperationalLimitSet OperationalLimitType CurrentLimit ActivePowerLimit
    ApparentPowerLimit VoltageLimit ControlArea TieFlow Ground CsConverter VsConverter
    ACDCConverterDCTerminal DCConverterUnit DCLine DCLineSegment DCNode DCTopologicalNode
    DCTopologicalIsland DCTerminal DCGround DCSwitch DCBreaker DCDisconnector DCBusbar
    PerLengthDCLineParameter TopologicalIsland SvVoltage SvPowerFlow SvTapStep SvShuntCompensatorSections
    SvStatus SvSwitch SvInjection"""
)
# They name, group, measure or draw the grid, or matter only in a fault.
NO_BEARING = name_set(
    """FullModel GeographicalRegion SubGeographicalRegion LoadArea SubLoadArea ConformLoadGroup
    NonConformLoadGroup ControlAreaGeneratingUnit EnergySchedulingType FossilFuel HydroPowerPlant HydroPump
    CogenerationPlant CombinedCyclePlant CAESPlant SolarPowerPlant WindPowerPlant GrossToNetActivePowerCurve
    BusNameMarker ReportingGroup Name NameType NameTypeAuthority CoordinateSystem Location PositionPoint
    ServiceLocation Analog AnalogValue AnalogLimit AnalogLimitSet AnalogControl Discrete DiscreteValue
    Accumulator AccumulatorValue AccumulatorLimit AccumulatorLimitSet AccumulatorReset StringMeasurement
    StringMeasurementValue MeasurementValueSource MeasurementValueQuality Command SetPoint RaiseLowerCommand
    ValueAliasSet ValueToAlias MutualCoupling PetersenCoil GroundingImpedance CurrentTransformer
    PotentialTransformer FaultIndicator PostLineSensor SurgeArrester WaveTrap DayType Season"""
)
_SCHEDULES = "The file's schedules are not followed"
LEFT_OUT = {
    **dict.fromkeys(("RegulationSchedule", "TapSchedule", "SwitchSchedule", "RegularTimePoint"), _SCHEDULES),
    **dict.fromkeys(("ConformLoadSchedule", "NonConformLoadSchedule"), _SCHEDULES),
    **dict.fromkeys(("Cut", "Clamp"), "Cuts and clamps along a line are not read"),
    **dict.fromkeys(("DCShunt", "DCSeriesDevice", "DCChopper"), "The devices within a DC link are not read"),
    "LoadResponseCharacteristic": "Loads draw a constant power, whatever their characteristic",
}

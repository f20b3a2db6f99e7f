<?xml version="1.0" encoding="UTF-8"?>
<edmx:Edmx xmlns:edmx="http://docs.oasis-open.org/odata/ns/edmx" Version="4.0">
  <edmx:Reference Uri="http://docs.oasis-open.org/odata/odata/v4.0/errata03/csd01/complete/vocabularies/Org.OData.Core.V1.xml">
    <edmx:Include Namespace="Org.OData.Core.V1" Alias="OData"/>
  </edmx:Reference>
  <edmx:Reference Uri="http://redfish.dmtf.org/schemas/v1/Resource_v1.xml">
    <edmx:Include Namespace="Resource"/>
  </edmx:Reference>
  <edmx:Reference Uri="http://redfish.dmtf.org/schemas/v1/Battery_v1.xml">
    <edmx:Include Namespace="Battery.v1_0_0"/>
  </edmx:Reference>
  <edmx:Reference Uri="http://redfish.dmtf.org/schemas/v1/PowerDistribution_v1.xml">
    <edmx:Include Namespace="PowerDistribution.v1_0_0"/>
  </edmx:Reference>
  <edmx:Reference Uri="http://redfish.dmtf.org/schemas/v1/PowerSupply_v1.xml">
    <edmx:Include Namespace="PowerSupply.v1_0_0"/>
  </edmx:Reference>
  <edmx:DataServices>
    <Schema xmlns="http://docs.oasis-open.org/odata/ns/edm" Namespace="Orv3Pmc">
      <Action Name="ForcedDischarge" IsBound="true">
        <Annotation Term="OData.Description" String="Has the BBUs carry the rack."/>
        <Parameter Name="PowerDistribution" Type="PowerDistribution.v1_0_0.OemActions"/>
        <Parameter Name="Seconds" Type="Edm.Int64"/>
      </Action>
      <Action Name="Detach" IsBound="true">
        <Annotation Term="OData.Description" String="Forbids the BBUs to discharge."/>
        <Parameter Name="PowerDistribution" Type="PowerDistribution.v1_0_0.OemActions"/>
        <Parameter Name="Minutes" Type="Edm.Int64"/>
      </Action>
      <Action Name="Resume" IsBound="true">
        <Annotation Term="OData.Description" String="Ends a forced discharge or a detach."/>
        <Parameter Name="PowerDistribution" Type="PowerDistribution.v1_0_0.OemActions"/>
      </Action>
      <Action Name="LimitCharge" IsBound="true">
        <Annotation Term="OData.Description" String="Overrides the charging current, or with no value stops doing so."/>
        <Parameter Name="PowerDistribution" Type="PowerDistribution.v1_0_0.OemActions"/>
        <Parameter Name="Amps" Type="Edm.Decimal"/>
      </Action>
      <Action Name="ClearFaults" IsBound="true">
        <Annotation Term="OData.Description" String="Clears latched faults."/>
        <Parameter Name="Battery" Type="Battery.v1_0_0.OemActions"/>
      </Action>
      <Action Name="ClearFaults" IsBound="true">
        <Annotation Term="OData.Description" String="Clears latched faults."/>
        <Parameter Name="PowerSupply" Type="PowerSupply.v1_0_0.OemActions"/>
      </Action>
    </Schema>
    <Schema xmlns="http://docs.oasis-open.org/odata/ns/edm" Namespace="Orv3Pmc.v1_0_0">
      <ComplexType Name="Shelf" BaseType="Resource.OemObject">
        <Property Name="RackAddress" Type="Edm.Int64"><Annotation Term="OData.Description" String="R2 R1 R0."/></Property>
        <Property Name="PowerSource" Type="Edm.String"><Annotation Term="OData.Description" String="What carries the rack: Mains, Battery, Shave, Test, Dead for a dead bus, or Unknown."/></Property>
        <Property Name="Outage" Type="Edm.Boolean"><Annotation Term="OData.Description" String="An outage is under way. One that ends in a dead bus lasts until the bus is back."/></Property>
        <Property Name="MainsPresent" Type="Edm.Boolean"><Annotation Term="OData.Description" String="A PSU has mains: one of this shelf, or of a PSU shelf that a battery shelf hears."/></Property>
        <Property Name="OutputWatts" Type="Edm.Decimal"><Annotation Term="OData.Description" String="What the PSUs give to the busbar."/></Property>
        <Property Name="AvailableWatts" Type="Edm.Decimal"><Annotation Term="OData.Description" String="The rating of the PSUs that have mains and have not failed."/></Property>
        <Property Name="PowerLossSiren" Type="Edm.Boolean"><Annotation Term="OData.Description" String="PLS is asserted."/></Property>
        <Property Name="PowerLossSirenReasons" Type="Collection(Edm.String)"><Annotation Term="OData.Description" String="Why."/></Property>
        <Property Name="RedundancyLost" Type="Edm.Boolean"><Annotation Term="OData.Description" String="BKP_RED is asserted."/></Property>
        <Property Name="RedundancyLostReasons" Type="Collection(Edm.String)"><Annotation Term="OData.Description" String="Why."/></Property>
        <Property Name="BackupSecondsRemaining" Type="Edm.Int64"><Annotation Term="OData.Description" String="For the chain, at LoadWatts."/></Property>
        <Property Name="BackupSecondsEstimated" Type="Edm.Boolean"><Annotation Term="OData.Description" String="A BBU gives no prediction that can be trusted, so that time is a cautious estimate."/></Property>
        <Property Name="BackupLimitedBy" Type="Edm.String"><Annotation Term="OData.Description" String="What ends the backup first: TimeLimit, WeakestPack or TooFewUnits."/></Property>
        <Property Name="BackupLimitReason" Type="Edm.String"><Annotation Term="OData.Description" String="The same in words, which name the weakest pack."/></Property>
        <Property Name="LoadWatts" Type="Edm.Int64"><Annotation Term="OData.Description" String="The chain's load."/></Property>
        <Property Name="LoadSource" Type="Edm.String"><Annotation Term="OData.Description" String="Measured, Reported or Design."/></Property>
        <Property Name="SurvivesOneMoreFailure" Type="Edm.Boolean"><Annotation Term="OData.Description" String="One BBU fewer could carry the load."/></Property>
        <Property Name="Problems" Type="Collection(Orv3Pmc.v1_0_0.Problem)"><Annotation Term="OData.Description" String="Lost redundancy, faults and alarms, each with what to do."/></Property>
        <Property Name="Overrides" Type="Collection(Orv3Pmc.v1_0_0.Override)"><Annotation Term="OData.Description" String="Those in force in any module."/></Property>
        <Property Name="Alarms" Type="Collection(Edm.String)"><Annotation Term="OData.Description" String="What is wrong with the controller or its wiring."/></Property>
      </ComplexType>
      <ComplexType Name="Battery" BaseType="Resource.OemObject">
        <Property Name="State" Type="Edm.String"><Annotation Term="OData.Description" String="As pmc status has it, which tells a test from a backup."/></Property>
        <Property Name="Advice" Type="Collection(Orv3Pmc.v1_0_0.Advice)"><Annotation Term="OData.Description" String="What to do about its faults."/></Property>
        <Property Name="Overrides" Type="Collection(Orv3Pmc.v1_0_0.Override)"><Annotation Term="OData.Description" String="Those in force."/></Property>
        <Property Name="ManufactureDate" Type="Edm.String"><Annotation Term="OData.Description" String="When the module was made, in its vendor's notation."/></Property>
        <Property Name="Faults" Type="Collection(Edm.String)"><Annotation Term="OData.Description" String="The fault flags that are set."/></Property>
        <Property Name="CellResistanceMilliohms" Type="Edm.Decimal"><Annotation Term="OData.Description" String="Of one cell of the weakest group, in a pulse of 10 s at 25 Cel."/></Property>
        <Property Name="DaysToEndOfLife" Type="Edm.Int64"><Annotation Term="OData.Description" String="By the rate of wear so far."/></Property>
        <Property Name="SelfTestWaitingFor" Type="Collection(Edm.String)"><Annotation Term="OData.Description" String="What holds up a due SOH test."/></Property>
      </ComplexType>
      <ComplexType Name="PowerSupply" BaseType="Resource.OemObject">
        <Property Name="State" Type="Edm.String"><Annotation Term="OData.Description" String="As pmc status has it."/></Property>
        <Property Name="Advice" Type="Collection(Orv3Pmc.v1_0_0.Advice)"><Annotation Term="OData.Description" String="What to do about its faults."/></Property>
        <Property Name="Overrides" Type="Collection(Orv3Pmc.v1_0_0.Override)"><Annotation Term="OData.Description" String="Those in force."/></Property>
        <Property Name="ManufactureDate" Type="Edm.String"><Annotation Term="OData.Description" String="When the module was made, in its vendor's notation."/></Property>
        <Property Name="Faults" Type="Collection(Edm.String)"><Annotation Term="OData.Description" String="The fault flags that are set."/></Property>
      </ComplexType>
      <ComplexType Name="Problem">
        <Property Name="Slot" Type="Edm.Int64"><Annotation Term="OData.Description" String="Of this shelf, if the problem is one module's."/></Property>
        <Property Name="RackAddress" Type="Edm.Int64"><Annotation Term="OData.Description" String="Of another shelf, if the problem is there."/></Property>
        <Property Name="Message" Type="Edm.String"><Annotation Term="OData.Description" String="What is wrong."/></Property>
        <Property Name="Advice" Type="Edm.String"><Annotation Term="OData.Description" String="What to do."/></Property>
      </ComplexType>
      <ComplexType Name="Advice">
        <Property Name="Faults" Type="Collection(Edm.String)"><Annotation Term="OData.Description" String="The flags that it is about."/></Property>
        <Property Name="Advice" Type="Edm.String"><Annotation Term="OData.Description" String="What to do."/></Property>
      </ComplexType>
      <ComplexType Name="Override">
        <Property Name="Slot" Type="Edm.Int64"><Annotation Term="OData.Description" String="Of its module."/></Property>
        <Property Name="Kind" Type="Edm.String"><Annotation Term="OData.Description" String="Detach, Shave, ChargeLimit, Locator, Fan, RechargeThreshold, SohDate, SohInterval or EolThreshold."/></Property>
        <Property Name="End" Type="Edm.String"><Annotation Term="OData.Description" String="Timed, AtLatest, OnCommand, WithTheTest or Unknown."/></Property>
        <Property Name="EndsInSeconds" Type="Edm.Int64"><Annotation Term="OData.Description" String="For Timed, the time that is left. For AtLatest, the most that can be."/></Property>
        <Property Name="Message" Type="Edm.String"><Annotation Term="OData.Description" String="What it does and how it ends."/></Property>
      </ComplexType>
      <ComplexType Name="Sensor" BaseType="Resource.OemObject">
        <Property Name="UnmeasuredSeconds" Type="Edm.Int64"><Annotation Term="OData.Description" String="The time since SensorResetTime in which the power was not known, and so added no energy."/></Property>
      </ComplexType>
    </Schema>
  </edmx:DataServices>
</edmx:Edmx>

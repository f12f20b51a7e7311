<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="http://www.openmicroscopy.org/Schemas/OME/2016-06 http://www.openmicroscopy.org/Schemas/OME/2016-06/ome.xsd" Creator="napari-wlpgsr 0.4.0">
  <Plate ID="Plate:0" Name="screen" ColumnNamingConvention="number" RowNamingConvention="letter" Rows="4" Columns="11">
    <Well ID="Well:0" Column="2" Row="1">
      <WellSample ID="WellSample:0" Index="0">
        <ImageRef ID="Image:0"/>
      </WellSample>
      <WellSample ID="WellSample:1" Index="1">
        <ImageRef ID="Image:1"/>
      </WellSample>
    </Well>
  </Plate>
  <Image ID="Image:0" Name="B/03/0">
    <Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="24" SizeY="24" SizeZ="1" SizeC="2" SizeT="1" PhysicalSizeX="0.5" PhysicalSizeXUnit="µm" PhysicalSizeY="0.5" PhysicalSizeYUnit="µm">
      <Channel ID="Channel:0:0" SamplesPerPixel="1"/>
      <Channel ID="Channel:0:1" SamplesPerPixel="1"/>
      <MetadataOnly/>
    </Pixels>
  </Image>
  <Image ID="Image:1" Name="B/03/1">
    <Pixels ID="Pixels:1" DimensionOrder="XYCZT" Type="uint16" SizeX="24" SizeY="24" SizeZ="1" SizeC="2" SizeT="1" PhysicalSizeX="0.5" PhysicalSizeXUnit="µm" PhysicalSizeY="0.5" PhysicalSizeYUnit="µm">
      <Channel ID="Channel:1:0" SamplesPerPixel="1"/>
      <Channel ID="Channel:1:1" SamplesPerPixel="1"/>
      <MetadataOnly/>
      <Plane TheZ="0" TheT="0" TheC="0" PositionX="100.0" PositionXUnit="µm" PositionY="0.0" PositionYUnit="µm"/>
      <Plane TheZ="0" TheT="0" TheC="1" PositionX="100.0" PositionXUnit="µm" PositionY="0.0" PositionYUnit="µm"/>
    </Pixels>
  </Image>
  <StructuredAnnotations/>
</OME>
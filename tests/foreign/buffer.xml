<?xml version="1.0" encoding="iso-8859-1"?>
<pnml>
  <net id="Buffer" type="P/T net">
    <token id="Default" enabled="true" red="0" green="0" blue="0"/>
    <definition id="mu" name="mu" expression="2" defType="real" type="text"/>
    <place id="P0">
      <name><value>jobs waiting</value></name>
      <initialMarking><value>Default,0</value></initialMarking>
      <capacity><value>2</value></capacity>
    </place>
    <transition id="arrive">
      <rate><value>1.0</value></rate>
      <timed><value>true</value></timed>
    </transition>
    <transition id="serve">
      <rate><value>2.0</value></rate>
      <timed><value>true</value></timed>
      <toolspecific tool="PIPE" version="2.5" rateDefinition="mu"/>
    </transition>
    <arc id="a" source="arrive" target="P0"><inscription><value>1</value></inscription></arc>
    <arc id="b" source="P0" target="serve"><type value="normal"/></arc>
  </net>
</pnml>

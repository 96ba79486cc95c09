<!-- Has every field that the configuration of a cluster can have. -->
<cib validate-with="pacemaker-3.9" epoch="1" num_updates="0" admin_epoch="0">
  <configuration>
    <crm_config>
      <cluster_property_set id="cib-bootstrap-options">
        <nvpair id="cib-bootstrap-options-stonith-enabled" name="stonith-enabled" value="false"/>
        <nvpair id="cib-bootstrap-options-cluster-name" name="cluster-name" value="pinned"/>
      </cluster_property_set>
    </crm_config>
    <nodes>
      <node id="1" uname="a">
        <instance_attributes id="node-a">
          <nvpair id="node-a-site" name="site" value="north"/>
          <nvpair id="node-a-master-db" name="master-db" value="10"/>
        </instance_attributes>
      </node>
    </nodes>
    <resources>
      <group id="web" description="a group">
        <primitive id="first" class="ocf" provider="test" type="Marker" description="a primitive">
          <instance_attributes id="first-south">
            <rule id="first-south-rule">
              <expression id="first-south-test" attribute="site" operation="eq" value="south" type="string"/>
            </rule>
            <nvpair id="first-south-colour" name="colour" value="blue"/>
          </instance_attributes>
          <instance_attributes id="first-parameters">
            <nvpair id="first-parameters-colour" name="colour" value="red"/>
            <nvpair id="first-parameters-password" name="password" value="not-a-secret"/>
          </instance_attributes>
          <operations>
            <op id="first-monitor" name="monitor" interval="10s" timeout="60s">
              <instance_attributes id="first-monitor-parameters">
                <nvpair id="first-monitor-parameters-depth" name="depth" value="10"/>
              </instance_attributes>
            </op>
          </operations>
        </primitive>
        <primitive id="second" class="ocf" provider="test" type="Marker"/>
      </group>
      <clone id="db-clone">
        <meta_attributes id="db-clone-meta">
          <nvpair id="db-clone-meta-promotable" name="promotable" value="true"/>
        </meta_attributes>
        <primitive id="db" class="ocf" provider="test" type="Marker"/>
      </clone>
      <clone id="helpers-clone">
        <group id="helpers">
          <primitive id="helper" class="ocf" provider="test" type="Marker"/>
        </group>
      </clone>
      <primitive id="broken" class="ocf" provider="test" type="Marker">
        <instance_attributes id="broken-parameters">
          <nvpair id="broken-parameters-broken" name="broken" value="yes"/>
        </instance_attributes>
      </primitive>
      <primitive id="power" class="stonith" type="fence_absent">
        <instance_attributes id="power-parameters">
          <nvpair id="power-parameters-pcmk-host-list" name="pcmk-host-list" value="a"/>
        </instance_attributes>
        <meta_attributes id="power-meta">
          <nvpair id="power-meta-target-role" name="target-role" value="Stopped"/>
        </meta_attributes>
      </primitive>
    </resources>
    <constraints>
      <rsc_location id="web-on-a" rsc="web" node="a" score="50" resource-discovery="always"/>
      <rsc_location id="by-pattern" rsc-pattern="^help" node="a" score="1" role="Started"/>
      <rsc_location id="by-set" node="a" score="2">
        <resource_set id="by-set-set">
          <resource_ref id="web"/>
        </resource_set>
      </rsc_location>
      <rsc_location id="by-rule" rsc="db-clone">
        <rule id="by-rule-rule" score="5" role="Promoted" boolean-op="or">
          <expression id="by-rule-parameter" attribute="site" operation="eq" value="colour" value-source="param"/>
          <date_expression id="by-rule-range" operation="in_range" start="2020-01-01" end="2021-01-01"/>
          <rule id="by-rule-inner">
            <date_expression id="by-rule-year" operation="in_range" start="2020-01-01">
              <duration id="by-rule-duration" years="1"/>
            </date_expression>
            <date_expression id="by-rule-spec" operation="date_spec">
              <date_spec id="by-rule-years" years="2020"/>
            </date_expression>
          </rule>
        </rule>
      </rsc_location>
      <rsc_location id="by-attribute" rsc="web">
        <rule id="by-attribute-rule" score-attribute="master-db">
          <expression id="by-attribute-test" attribute="master-db" operation="defined"/>
        </rule>
      </rsc_location>
      <rsc_colocation id="web-with-db" rsc="web" rsc-role="Started" with-rsc="db-clone" with-rsc-role="Promoted" score="INFINITY" node-attribute="site" influence="false"/>
      <rsc_colocation id="together" score="10">
        <resource_set id="together-set" sequential="true">
          <resource_ref id="helpers-clone"/>
          <resource_ref id="web"/>
        </resource_set>
      </rsc_colocation>
      <rsc_order id="db-then-web" first="db-clone" first-action="promote" then="web" then-action="start" kind="Mandatory" symmetrical="true" require-all="true"/>
      <rsc_order id="in-turn" kind="Optional">
        <resource_set id="in-turn-set" action="start">
          <resource_ref id="helpers-clone"/>
          <resource_ref id="web"/>
        </resource_set>
      </rsc_order>
    </constraints>
    <fencing-topology>
      <fencing-level id="level-1" index="1" target="a" devices="power"/>
      <fencing-level id="level-2" index="2" target-pattern="^a" devices="power"/>
      <fencing-level id="level-3" index="3" target-attribute="site" target-value="north" devices="power"/>
    </fencing-topology>
    <rsc_defaults>
      <meta_attributes id="marker-defaults">
        <rule id="marker-defaults-rule">
          <rsc_expression id="marker-defaults-test" class="ocf" provider="test" type="Marker"/>
        </rule>
        <nvpair id="marker-defaults-priority" name="priority" value="1"/>
      </meta_attributes>
      <meta_attributes id="resource-defaults">
        <nvpair id="resource-defaults-resource-stickiness" name="resource-stickiness" value="100"/>
      </meta_attributes>
    </rsc_defaults>
    <op_defaults>
      <meta_attributes id="monitor-defaults">
        <rule id="monitor-defaults-rule">
          <op_expression id="monitor-defaults-test" name="monitor" interval="10s"/>
        </rule>
        <nvpair id="monitor-defaults-on-fail" name="on-fail" value="restart"/>
      </meta_attributes>
      <meta_attributes id="operation-defaults">
        <nvpair id="operation-defaults-timeout" name="timeout" value="60s"/>
      </meta_attributes>
    </op_defaults>
    <alerts>
      <alert id="alert" path="/bin/true" description="an alert">
        <select>
          <select_fencing/>
          <select_attributes>
            <attribute id="alert-site" name="site"/>
          </select_attributes>
        </select>
        <meta_attributes id="alert-meta">
          <nvpair id="alert-meta-timeout" name="timeout" value="5s"/>
        </meta_attributes>
        <instance_attributes id="alert-options">
          <nvpair id="alert-options-level" name="level" value="high"/>
        </instance_attributes>
        <recipient id="recipient" value="operators" description="a recipient">
          <meta_attributes id="recipient-meta">
            <nvpair id="recipient-meta-timeout" name="timeout" value="6s"/>
          </meta_attributes>
          <instance_attributes id="recipient-options">
            <nvpair id="recipient-options-level" name="level" value="low"/>
          </instance_attributes>
        </recipient>
      </alert>
    </alerts>
  </configuration>
  <status/>
</cib>

<!-- Copy into the dialplan context that your calls arrive in, such as conf/dialplan/default/callwire.xml. -->
<include>
  <!-- For onCall, directly or through the daemon. -->
  <extension name="callwire-park">
    <condition field="destination_number" expression="^5000$">
      <!-- Without it, a call whose flow has died stays parked for ever. It also ends a flow's call after an hour. -->
      <action application="set" data="park_timeout=3600"/>
      <action application="park"/>
    </condition>
  </extension>

  <!-- For listen. Both "async" and "full" are required. -->
  <extension name="callwire-socket">
    <condition field="destination_number" expression="^5001$">
      <action application="socket" data="127.0.0.1:8084 async full"/>
    </condition>
  </extension>
</include>

<!-- Copy into the dialplan context that your calls arrive in, such as conf/dialplan/default/callwire.xml. -->
<include>
  <!-- For onCall. -->
  <extension name="callwire-park">
    <condition field="destination_number" expression="^5000$">
      <!-- Without it, a call whose flow has died stays parked for ever. It also ends a flow's call after an hour. -->
      <action application="set" data="park_timeout=3600"/>
      <action application="park"/>
    </condition>
  </extension>

  <!-- For the daemon. A call that no client takes ends after 60 s, even if the daemon is down when it arrives. -->
  <extension name="callwire-daemon">
    <condition field="destination_number" expression="^\+?1555019\d$">
      <action application="eval" data="${sched_api(+60 callwire-${uuid} uuid_kill ${uuid} NO_ANSWER)}"/>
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

<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A server that takes a group call and its upgrade">
  <recv request="INVITE">
    <action>
      <ereg regexp="^INVITE sip:mcptt@example.org SIP/2.0" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" search_in="hdr" header="P-Preferred-Service:" check_it="true" assign_to="seen"/>
      <ereg regexp="multipart/mixed" search_in="hdr" header="Content-Type:" check_it="true" assign_to="seen"/>
      <ereg regexp="session-type.prearranged.*mcpttURI.sip:fire@example.org" search_in="body" check_it="true" assign_to="seen"/>
      <ereg regexp="m=application [0-9]+ udp MCPTT.*mc_implicit_request" search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=server
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;isfocus
    Require: timer
    Session-Expires: 1800;refresher=uac
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 99
    a=rtpmap:99 AMR-WB/16000/1
    m=application [local_port] udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_implicit_request;mc_granted
  ]]></send>
  <recv request="ACK"/>

  <recv request="INVITE">
    <action>
      <ereg regexp="mcpttp.15" search_in="hdr" header="Resource-Priority:" check_it="true" assign_to="seen"/>
      <ereg regexp="emergency-ind[^/]*mcpttBoolean.true" search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Warning: 399 sipp "100 function not allowed due to user authorisation"
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>

  <recv request="BYE">
    <action>
      <ereg regexp="^BYE sip:session@" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>

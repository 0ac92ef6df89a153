<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A console that registers, calls a group and talks">
  <send retrans="500"><![CDATA[
    REGISTER sip:mcptt.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:console@mcptt.example>;tag=registration
    To: <sip:console@mcptt.example>
    Call-ID: registration///[call_id]
    CSeq: 1 REGISTER
    Contact: <sip:console@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Expires: 600
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:mcptt.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:console@mcptt.example>;tag=registration
    To: <sip:console@mcptt.example>
    Call-ID: registration///[call_id]
    CSeq: 2 REGISTER
    Contact: <sip:console@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    [authentication]
    Expires: 600
    Content-Length: 0
  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
    INVITE sip:mcptt@mcptt.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:console@mcptt.example>;tag=call
    To: <sip:mcptt@mcptt.example>
    Call-ID: [call_id]
    CSeq: 3 INVITE
    Contact: <sip:console@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Supported: timer
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 0
    i=speech
    a=rtpmap:0 PCMU/8000
    m=application [floor_port] udp MCPTT
    a=fmtp:MCPTT mc_priority=1;mc_granted;mc_implicit_request

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:fire@mcptt.example</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="183" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="isfocus" search_in="hdr" header="Contact:" check_it="true" assign_to="seen"/>
      <ereg regexp="m=audio [0-9]+ RTP/AVP 0" search_in="body" check_it="true" assign_to="seen"/>
      <ereg regexp="mc_granted" search_in="body" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:console@mcptt.example>;tag=call
    To: <sip:mcptt@mcptt.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 ACK
    Content-Length: 0
  ]]></send>
  <nop><action><exec rtp_stream="speech.ulaw,-1,0"/></action></nop>

  <recv request="BYE"/>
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

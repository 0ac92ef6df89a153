<?xml version="1.0" encoding="UTF-8"?>
<!-- The server's side of a first-to-answer call from A to B and C (TS 24.379 11.1.1.4). This is a Go template:
     Unusual takes the liberties that RFC 3261 gives, and Fault names one thing to get wrong. -->
{{define "tags"}};+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"{{end}}
{{define "focus"}}{{if .Unusual}}m: "The call" {{else}}Contact: {{end}}<sip:call-1@[local_ip]:[local_port]>;isfocus{{template "tags"}}{{end}}
{{define "echo"}}[last_Via:]
      [last_From:]
      [last_To:];tag=server
      [last_Call-ID:]
      [last_CSeq:]{{end}}
{{define "to caller"}}{{if .Unusual}}CSEQ :  1 INVITE
      i: [call_id]
      t: <sip:mcptt@example.org>;tag=server
      f:[$from]
      v:[$via]
      Server: a stranger's
      Record-Route: <sip:far@127.0.0.1:[local_port];lr>
      Record-Route: <sip:near@127.0.0.1:[local_port];lr>
      k: nosub,explicitsub , norefersub, tdialog{{else}}Via:[$via]
      From:[$from]
      To: <sip:mcptt@example.org>;tag=server
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Supported: tdialog
      Supported: norefersub
      Supported: explicitsub
      Supported: nosub{{end}}
      P-Asserted-Identity: <sip:mcptt@example.org>
      {{template "focus" .}}{{end}}
{{define "sdp"}}--part
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      b=AS:41
      t=0 0
      m=audio [media_port] RTP/AVP 99
      i=speech
      b=AS:41
      b=RS:0
      b=RR:2000
      a=rtpmap:99 {{if .Unusual}}amr-wb/16000{{else}}AMR-WB/16000/1{{end}}
      a=fmtp:99 {{if .Unusual}}max-red=0; mode-change-capability=2{{else}}mode-change-capability=2;max-red=0{{end}}
      a=ptime:20
      a=maxptime:240{{if .Unusual}}
      a=sendrecv{{end}}
      m=application [floor_port] udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_priority=99

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml
{{end}}
{{define "to"}}<nop><action><setdest host="127.0.0.1" port="[${{.}}]" protocol="udp"/></action></nop>{{end}}
{{define "dialog"}}Max-Forwards: 69
      From: <sip:mcptt@example.org>;tag=server
      Call-ID: {{.}}///[call_id]{{end}}
{{define "invite"}}{{template "to" .User}}
  <send><![CDATA[
      INVITE sip:user-{{.User}}@127.0.0.1:[${{.User}}] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-{{.User}}
      {{template "dialog" .User}}
      To: <sip:user-{{.User}}@example.org>
      CSeq: 7 INVITE
      {{template "focus" .}}
      Accept-Contact: *;+g.3gpp.mcptt;require;explicit
      {{if .Unusual}}a{{else}}Accept-Contact{{end}}: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";explicit;require
      P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      P-Asserted-Identity: <sip:mcptt@example.org>
      Supported: timer, tdialog, norefersub{{if .Unusual}}, 100rel
      Allow: INVITE, ACK, BYE, CANCEL, PRACK, UPDATE
      P-Charging-Vector: icid-value=1{{end}}
      Session-Expires: {{if .Unusual}}900{{else}}1800{{end}}
      {{if eq .Fault "answer mode"}}Answer-Mode: Auto{{else}}Priv-Answer-Mode: Manual{{end}}
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      {{template "sdp" .}}
      <m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params><m:session-type>first-to-answer</m:session-type>
      <m:mcptt-request-uri type="Normal"><m:mcpttURI>sip:user-{{.User}}@example.org</m:mcpttURI></m:mcptt-request-uri>
      <m:mcptt-calling-user-id type="Normal"><m:mcpttURI>sip:user-a@example.org</m:mcpttURI></m:mcptt-calling-user-id>
      </m:mcptt-Params></m:mcpttinfo>
      --part--
  ]]></send>{{end}}
{{define "accept"}}{{template "to" "a"}}
  <send><![CDATA[
      SIP/2.0 200 OK
      {{template "to caller" .}}
      Require: timer
      Session-Expires: {{if .Unusual}}900{{else}}1800{{end}};refresher=uac
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      {{template "sdp" .}}
      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-called-party-id type="Normal">
      <mcpttURI>sip:user-{{if eq .Fault "called party"}}c{{else}}b{{end}}@example.org</mcpttURI>
      </mcptt-called-party-id></mcptt-Params></mcpttinfo>
      --part--
  ]]></send>{{end}}
{{define "cancel"}}{{template "to" "c"}}
  <send><![CDATA[
      CANCEL sip:user-c@127.0.0.1:[$c] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-c
      {{template "dialog" "c"}}
      To: <sip:user-c@example.org>
      CSeq: 7 CANCEL
      Content-Length: 0
  ]]></send>{{end}}
{{define "acknowledge"}}{{template "to" "b"}}
  <send><![CDATA[
      ACK sip:user-b@127.0.0.1:[$b] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-ack
      {{template "dialog" "b"}}
      To:[$callee]
      CSeq: 7 ACK
      Content-Length: 0
  ]]></send>{{end}}
{{define "release"}}{{template "to" "a"}}
  <send><![CDATA[
      SIP/2.0 200 OK
      Via:[$bye]
      From:[$from]
      To: <sip:mcptt@example.org>;tag=server
      Call-ID: [call_id]
      CSeq: 2 BYE
      Content-Length: 0
  ]]></send>{{end}}
<scenario name="MCPTT server">
  <Global variables="b,c"/>
  <recv request="REGISTER" optional="true" next="register"><action>
    <ereg regexp="sip:user-b@127.0.0.1:([0-9]+)" search_in="hdr" header="Contact:" assign_to="all,b"/>
    <ereg regexp="sip:user-c@127.0.0.1:([0-9]+)" search_in="hdr" header="Contact:" assign_to="all,c"/>
    <ereg regexp="(sip:user-[abc]@example.org)" search_in="hdr" header="To:" assign_to="all,user"/>
    <ereg regexp="(sip:user-[abc]@127.0.0.1:[0-9]+)" search_in="hdr" header="Contact:" assign_to="all,contact"/>
  </action></recv>
  <recv request="PUBLISH" optional="true" next="publish"/>
  <recv request="INVITE"><action>
    <ereg regexp=".*" search_in="hdr" header="Via:" assign_to="via"/>
    <ereg regexp=".*" search_in="hdr" header="From:" assign_to="from"/>
    <ereg regexp="127.0.0.1:([0-9]+)" search_in="hdr" header="Via:" assign_to="all,a"/>
    <ereg regexp="m=application ([0-9]+)" search_in="msg" assign_to="all,floorA"/>
  </action></recv>
  <send><![CDATA[
      SIP/2.0 {{if .Unusual}}181 Call Is Being Forwarded{{else}}100 Trying{{end}}
      {{template "to caller" .}}
      Content-Length: 0
  ]]></send>
{{if .Unusual}}
  {{template "invite" .To "c"}}
  {{template "invite" .To "c"}}
{{end}}
  {{template "invite" .To "b"}}
{{if not .Unusual}}
  {{template "invite" .To "c"}}
{{end}}
  <recv response="100" optional="global"/>
  <recv response="180"/>
  {{template "to" "a"}}
  <send><![CDATA[
      SIP/2.0 {{if eq .Fault "ringing"}}180 Ringing{{else}}183 Session Progress{{end}}
      {{template "to caller" .}}
      Content-Length: 0
  ]]></send>
  <recv response="200"><action>
    <ereg regexp=".*" search_in="hdr" header="To:" assign_to="callee"/>
    <ereg regexp="m=application ([0-9]+)" search_in="msg" assign_to="all,floorB"/>
  </action></recv>
{{if .Unusual}}
  {{template "cancel"}}
  {{template "accept" .}}
  {{template "accept" .}}
{{end}}
{{if not .Unusual}}
  {{template "acknowledge"}}
  {{template "accept" .}}
{{end}}
  <!-- SIPp has no floor control. The test sends Floor Idle to the ports that it is told. -->
  <recv request="ACK"><action>{{if .Unusual}}
    <ereg regexp="sip:near.*sip:far" search_in="hdr" header="Route:" check_it="true" assign_to="all"/>{{end}}
    <exec command="bash -c 'echo [$floorA] [$floorB] > /dev/udp/127.0.0.1/[floor_port]'"/>
  </action></recv>
{{if .Unusual}}
  {{template "acknowledge"}}
{{end}}
{{if not (or .Unusual (eq .Fault "no cancel"))}}
  {{template "cancel"}}
{{end}}
  <recv response="200" optional="true"/>
  <recv response="487"/>
  {{template "to" "c"}}
  <send><![CDATA[
      ACK sip:user-c@127.0.0.1:[$c] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-c
      {{template "dialog" "c"}}
      [last_To:]
      CSeq: 7 ACK
      Content-Length: 0
  ]]></send>
  <recv request="BYE"><action><ereg regexp=".*" search_in="hdr" header="Via:" assign_to="bye"/></action></recv>
{{if .Unusual}}
  {{template "release"}}
{{end}}
  {{template "to" "b"}}
  <send><![CDATA[
      BYE sip:user-b@127.0.0.1:[$b] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-bye
      {{template "dialog" "b"}}
      To:[$callee]
      CSeq: {{if eq .Fault "sequence"}}6{{else if .Unusual}}90{{else}}8{{end}} BYE
      P-Asserted-Identity: <sip:mcptt@example.org>
      Content-Length: 0
  ]]></send>
  <recv response="200"/>
{{if not .Unusual}}
  {{template "release"}}
{{end}}
  <nop next="end"/>

  <label id="register"/>
{{if .Unusual}}
  <send><![CDATA[
      SIP/2.0 401 Unauthorized
      {{template "echo"}}
      WWW-Authenticate: Digest nonce="5f3a", opaque="kept", realm="example.org", algorithm=MD5
      Content-Length: 0
  ]]></send>
  <recv request="REGISTER"><action>
    <verifyauth assign_to="genuine" username="radio" password="secret"/>
    <ereg regexp="opaque=.kept" search_in="msg" check_it="true" assign_to="all"/>
  </action></recv>
  <nop test="genuine" next="registered"/>
  <nop next="end"/>
  <label id="registered"/>
{{end}}
  <send next="end"><![CDATA[
      SIP/2.0 {{if eq .Fault "refusal"}}403 Forbidden{{else}}200 OK{{end}}
      {{template "echo"}}
      P-Associated-URI: {{if .Unusual}}<tel:+15550100>, {{end}}<[$user]>
      Contact: <[$contact]>;expires=600
      Content-Length: 0
  ]]></send>

  <label id="publish"/>
  <send><![CDATA[
      SIP/2.0 200 OK
      {{template "echo"}}
      SIP-ETag: 1
      Expires: 600
      Content-Length: 0
  ]]></send>
{{if .Unusual}}
  <send><![CDATA[
      OPTIONS sip:[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      {{template "dialog" "ping"}}
      To: <sip:[remote_ip]>
      CSeq: 1 OPTIONS
      Content-Length: 0
  ]]></send>
  <recv response="200"/>
{{end}}
  <label id="end"/>
  <nop/>
</scenario>

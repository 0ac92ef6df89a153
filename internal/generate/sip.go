package generate

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	sdpType = "application/sdp"
	forever = "Expires: 4294967295"
)

func isSDP(p Part) bool  { return p.Type == sdpType }
func isXML(p Part) bool  { return strings.HasSuffix(p.Type, "+xml") }
func isList(p Part) bool { return p.Type == callsetup.ResourceListsContentType }
func hasKey(p Part) bool {
	return bytes.Contains(p.Data, []byte("{csk}")) || bytes.Contains(p.Data, []byte("{pck}"))
}

func lines(all ...string) string {
	return strings.Join(slices.DeleteFunc(all, func(line string) bool { return line == "" }), "\r\n") + "\r\n"
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

const via = "Via: SIP/2.0/{transport} {address};branch=z9hG4bK{new};rport"

// outside starts a request outside any dialog, between a client and a service identity.
func outside(name, method, service string, s Scene, headers ...string) Message {
	uri, from, to := service, "{public-id}", service
	if s.ToClient {
		uri, from, to = "{client}", service, "{public-id}"
	}
	return Message{Name: name, Valid: true, Head: lines(append([]string{
		method + " " + uri + " SIP/2.0", via, "Max-Forwards: 70", "From: <" + from + ">;tag={new}", "To: <" + to + ">", "Call-ID: {new}",
		"CSeq: 1 " + method,
	}, headers...)...)}
}

// InDialog starts a request in the sender's latest call.
func InDialog(name, method string, headers ...string) Message {
	return Message{Name: name, Valid: true, Head: lines(append([]string{
		method + " {target} SIP/2.0", via, "Max-Forwards: 70", "From: {from}", "To: {to}", "Call-ID: {call-id}", "CSeq: {cseq} " + method,
	}, headers...)...)}
}

func (m Message) with(parts ...Part) Message {
	m.Parts = parts
	return m
}

func serviceHeaders(service callsetup.Service, s Scene) string {
	var all []string
	for _, f := range service.AcceptContact() {
		all = append(all, f.Name+": "+f.Value)
	}
	if s.ToClient {
		return strings.Join(append(all, "P-Asserted-Service: "+string(service), "P-Asserted-Identity: <{server}>"), "\r\n")
	}
	return strings.Join(append(all, "P-Preferred-Service: "+string(service)), "\r\n")
}

func contact(s Scene, services ...callsetup.Service) string {
	tags := callsetup.FeatureTags(append(services, callsetup.ServiceMCPTT)...)
	return "Contact: <{contact}>" + tags.String() + when(s.ToClient, ";isfocus")
}

func element(tag string, content ...string) string {
	name, _, _ := strings.Cut(tag, " ")
	return "<" + tag + ">" + strings.Join(content, "") + "</" + name + ">"
}

func wrapped(name, wrapper, value string) string {
	return element(name+` type="Normal"`, element(wrapper, value))
}

func document(mediaType, root, attributes string, content ...string) Part {
	return Part{mediaType, []byte(`<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" + element(root+" "+attributes, content...))}
}

func info(params ...string) Part {
	return document(mcpttinfo.ContentType, "mcpttinfo", `xmlns="urn:3gpp:ns:mcpttInfo:1.0"`, element("mcptt-Params", params...))
}

func uri(name, value string) string { return wrapped(name, "mcpttURI", value) }
func flag(name string, on bool) string {
	return wrapped(name, "mcpttBoolean", fmt.Sprint(on))
}

var (
	clientID = wrapped("mcptt-client-id", "mcpttString", "{client-id}")
	token    = wrapped("mcptt-access-token", "mcpttString", "{token}")
	csk      = Part{mikey.ContentType, []byte("{csk}")}
)

func recipient(uri string) Part {
	return document(callsetup.ResourceListsContentType, "resource-lists", `xmlns="urn:ietf:params:xml:ns:resource-lists"`,
		element("list", `<entry uri="`+uri+`"/>`))
}

// parties says whom a request is about: to a server its target, and to a client its caller too.
func parties(s Scene, group bool) string {
	if s.ToClient {
		return uri("mcptt-request-uri", "{user}") + uri("mcptt-calling-user-id", "{peer}") + when(group, uri("mcptt-calling-group-id", "{group}"))
	}
	return when(group, uri("mcptt-request-uri", "{group}"))
}

// description is an offer or answer of AMR-WB speech and floor control (TS 24.379 6.2.1).
func description(key bool, floorParameters string) Part {
	return Part{sdpType, []byte(lines("v=0", "o=- 1 {version} IN {ip}", "s=-", "c=IN {ip}", "t=0 0", when(key, "a=key-mgmt:mikey {pck}"),
		"m=audio {speech-port} {profile} {payload-type}", "i=speech", "b=AS:38", "a=rtpmap:{payload-type} AMR-WB/16000/1",
		"a=fmtp:{payload-type} mode-change-capability=2;max-red=0", "a=ptime:20", "a=maxptime:240",
		"m=application {control-port} udp MCPTT", "a=fmtp:MCPTT "+floorParameters))}
}

const usualFloor = "mc_queueing;mc_priority=1"

func invite(name string, s Scene, headers ...string) Message {
	return outside(name, "INVITE", "{server}", s, append([]string{
		contact(s), serviceHeaders(callsetup.ServiceMCPTT, s), "Supported: timer", "Session-Expires: 1800",
	}, headers...)...)
}

// GroupCall is the INVITE of a pre-arranged group call, without a request for the floor.
func GroupCall(s Scene) Message { return groupCall(s, usualFloor, "") }

func groupCall(s Scene, floorParameters, indications string) Message {
	return invite("group call", s, "Answer-Mode: Auto",
		when(indications != "", "Resource-Priority: mcpttp.15")).with(description(false, floorParameters),
		info(element("session-type", "prearranged"), parties(s, true), indications, when(!s.ToClient, clientID)))
}

// PrivateCall is the INVITE of a private call with automatic commencement.
func PrivateCall(s Scene) Message {
	m := invite("private call", s, "Answer-Mode: Auto").with(description(true, usualFloor),
		info(element("session-type", "private"), parties(s, false)))
	if !s.ToClient {
		m.Parts = append(m.Parts, recipient("{peer}"))
	}
	return m
}

// Session is the INVITE of a pre-established session (TS 24.379 8.2.1).
func Session() Message {
	return invite("pre-established session", Scene{}).with(description(false, usualFloor))
}

// Answer accepts an INVITE. The sender adds the headers that it copies from that.
func Answer(s Scene) Message {
	return Message{Name: "answer", Valid: true, Head: lines("SIP/2.0 200 OK", contact(s), "Require: timer",
		"Session-Expires: 1800;refresher={refresher}")}.
		with(description(false, "{floor-parameters}"))
}

// Register registers a client, has it authorised and uploads its CSK (TS 24.379 7.2.1).
func Register() Message {
	m := outside("registration", "REGISTER", "{home}", Scene{}, contact(Scene{}, callsetup.ServiceMCData, callsetup.ServiceShortData),
		"Expires: 600000", "Supported: path")
	m.Head = strings.Replace(m.Head, "To: <{home}>", "To: <{public-id}>", 1)
	return m.with(info(token, clientID), csk)
}

// Deregister undoes [Register]. It has a Call-ID of its own, so only the token shows whose it is.
func Deregister() Message {
	m := Register()
	m.Head = strings.Replace(m.Head, "Expires: 600000", "Expires: 0", 1)
	return m
}

func publish(name, event, server string, service callsetup.Service) Message {
	return outside(name, "PUBLISH", server, Scene{}, "P-Preferred-Service: "+string(service), "Event: "+event, forever)
}

var settings = document(callsetup.SettingsContentType, "poc-settings", `xmlns="urn:oma:params:xml:ns:poc:poc-settings"`,
	element(`entity id="{client-id}"`, element("am-settings", element("answer-mode", "automatic"))))

// Settings publishes that a client answers by itself (TS 24.379 7.2.3). It can have it authorised too (7.2.2).
func Settings(authorise bool) Message {
	m := publish("settings", "poc-settings", "{server}", callsetup.ServiceMCPTT)
	if authorise {
		return m.with(info(token, clientID), settings, csk)
	}
	return m.with(info(uri("mcptt-request-uri", "{user}"), clientID), settings)
}

// DataSettings has a client authorised for MCData (TS 24.282 7.2.2).
func DataSettings() Message {
	return publish("MCData settings", "poc-settings", "{data-server}", callsetup.ServiceMCData).with(dataInfo(
		wrapped("mcdata-access-token", "mcdataString", "{token}"), wrapped("mcdata-client-id", "mcdataString", "{client-id}")), settings, csk)
}

func presence(namespace, status string) Part {
	return document("application/pidf+xml", "presence",
		`xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:`+namespace+`:1.0" entity="{user}"`,
		element(`tuple id="{client-id}"`, element("status", status)), element("m:p-id", "{new}"))
}

const affiliated = `<m:affiliation group="{group}"/>`

// Affiliation affiliates a client to the group (TS 24.379 9.2.1.2).
func Affiliation() Message {
	return publish("affiliation", "presence", "{server}", callsetup.ServiceMCPTT).
		with(info(uri("mcptt-request-uri", "{user}")), presence("mcpttPresInfo", affiliated))
}

// DataAffiliation is [Affiliation] for MCData (TS 24.282 8.2.2).
func DataAffiliation() Message {
	return publish("MCData affiliation", "presence", "{data-server}", callsetup.ServiceMCData).
		with(dataInfo(wrapped("mcdata-request-uri", "mcdataURI", "{user}")), presence("mcdataPresInfo", affiliated))
}

func location(content string) Part {
	return document("application/vnd.3gpp.mcptt-location-info+xml", "location-info", `xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"`, content)
}

var report = location(element(`Report ReportType="NonEmergency"`, element("CurrentLocation", element("CurrentCoordinate",
	wrapped("longitude", "threebytes", "1000"), wrapped("latitude", "threebytes", "4000000")))))

func message(name string, s Scene, parts ...Part) Message {
	return outside(name, "MESSAGE", "{server}", s, serviceHeaders(callsetup.ServiceMCPTT, s)).with(parts...)
}

// Calm cancels the sender's alert and the group's emergency, and then its imminent peril (TS 24.379 12.1.1.2, 12.1.1.5).
func Calm() []Message {
	cancel := func(indications string) Message {
		return message("cancellation", Scene{}, info(parties(Scene{}, true), indications, clientID))
	}
	return []Message{
		cancel(flag("alert-ind", false)), cancel(flag("emergency-ind", false)), cancel(flag("imminentperil-ind", false)),
	}
}

// request picks a message that the scene's sender may send. With a match, it has such a part.
func request(d *Dice, s Scene, match func(Part) bool) Message {
	n := d.roll(256)
	floorParameters := usualFloor + when(!s.ToClient, pick(d, "", ";mc_implicit_request", ";mc_implicit_request;mc_granted"))
	on := pick(d, true, false)
	priority := pick(d, flag("emergency-ind", on)+flag("alert-ind", false), flag("imminentperil-ind", on))
	all := []Message{
		groupCall(s, floorParameters, ""), PrivateCall(s), Answer(s),
		groupCall(s, floorParameters, flag("emergency-ind", true)+flag("alert-ind", false)),
		InDialog("re-INVITE", "INVITE", contact(s), "Supported: timer", "Session-Expires: 1800").with(description(false, usualFloor)),
		InDialog("change of priority", "INVITE", contact(s), "Resource-Priority: mcpttp.15").
			with(description(false, floorParameters), info(element("session-type", "prearranged"), parties(s, true), priority,
				when(!s.ToClient, clientID))),
		InDialog("session refresh", "UPDATE", contact(s), "Supported: timer", "Session-Expires: 1800;refresher=uac"),
		InDialog("UPDATE", "UPDATE", contact(s)).with(description(false, usualFloor)),
		InDialog("INFO", "INFO", "Info-Package: g.3gpp.mcptt-info").with(info(flag("alert-ind", on))),
		InDialog("BYE", "BYE"),
		InDialog("stray PRACK", "PRACK", "RAck: 1 1 INVITE"),
		outside("stray CANCEL", "CANCEL", "{server}", s),
		outside("OPTIONS", "OPTIONS", "{server}", s),
		message("alert", s, info(parties(s, true), flag("alert-ind", on), when(!s.ToClient, clientID)), report),
		message("affiliation command", s, info(uri("mcptt-request-uri", pick(d, "{peer}", "{user}"))),
			document("application/vnd.3gpp.mcptt-affiliation-command+xml", "command-list", `xmlns="urn:3gpp:ns:affiliationCommand:1.0"`,
				element("affiliate", element("group", "{group}")))),
	}
	if s.ToClient {
		all = append(all, toClient(s)...)
	} else {
		all = append(all, toServer(s)...)
	}
	if match != nil {
		all = slices.DeleteFunc(all, func(m Message) bool { return !slices.ContainsFunc(m.Parts, match) })
	}
	return all[n%len(all)]
}

func toServer(s Scene) []Message {
	subscribe := func(name, event, accept string) Message {
		return outside(name, "SUBSCRIBE", "{server}", s, contact(s), "P-Preferred-Service: "+string(callsetup.ServiceMCPTT),
			"Event: "+event, "Accept: "+accept, "Expires: 0")
	}
	return []Message{
		Register(), Settings(true), Settings(false), Affiliation(), Session(),
		message("location report", s, info(uri("mcptt-request-uri", "{user}")), report),
		message("call-back request", s, info(element("anyExt", element("request-type", "private-call-call-back-request"),
			element("urgency-ind", "high"), element("time-of-request", "2030-01-02T03:04:05"))), recipient("{peer}")),
		subscribe("fetch of affiliations", "presence", "application/pidf+xml").with(info(uri("mcptt-request-uri", "{user}"))),
		subscribe("fetch of participants", "conference", callsetup.ConferenceContentType).with(info(parties(s, true))),
		refer("REFER to leave", "Refer-To: <{target};method=BYE>"),
		Refer(),
	}
}

func refer(name string, headers ...string) Message {
	return outside(name, "REFER", "{target}", Scene{},
		append(headers, contact(Scene{}), "P-Preferred-Service: "+string(callsetup.ServiceMCPTT),
			"Refer-Sub: false", "Supported: norefersub", "Target-Dialog: {dialog}")...)
}

// Refer places a group call in a pre-established session (TS 24.379 10.1.1.2.2.1).
func Refer() Message {
	return refer("group call by REFER", "Refer-To: <cid:"+listID+">").with(recipient("{group}?{referred-info}"))
}

// ReferredInfo is the body in the URI headers that {referred-info} stands for.
func ReferredInfo() Part { return info(element("session-type", "prearranged"), clientID) }

// CSKDownload gives a client a new CSK (TS 24.379 7.2.5).
func CSKDownload() Message { return message("CSK download", Scene{ToClient: true}, csk) }

func toClient(s Scene) []Message {
	about := info(uri("mcptt-request-uri", "{user}"))
	return []Message{
		CSKDownload(),
		message("location request", s, about, location(`<Request RequestId="1"/>`)),
		message("location configuration", s, about, location(element(`Configuration ConfigScope="Full"`,
			element("NonEmergencyLocationInformation", "<GeographicalCordinate/>", element("minimumIntervalLength", "60")),
			element("TriggeringCriteria", element(`PeriodicReport TriggerId="1"`, "3600"))))),
		outside("stray NOTIFY", "NOTIFY", "{server}", s, contact(s), "Event: presence", "Subscription-State: active;expires=60").
			with(presence("mcpttPresInfo", affiliated)),
	}
}

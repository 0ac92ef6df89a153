package call_test

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/floor"
)

// What the server sends is written out here, not made by the library's encoders.

var xmlValue = regexp.MustCompile(`<([\w-]+)[^>]*>(?:\s*<mcptt(?:URI|String|Boolean)>)?([^<\s][^<]*)`)

// message sorts texts into header lines and bodies by how they begin.
func message(parts []string) (h callsetup.Header, body callsetup.Body) {
	for _, part := range parts {
		switch {
		case part == "":
		case strings.HasPrefix(part, "v=0"):
			body.Add("application/sdp", []byte(part))
		case strings.HasPrefix(part, "<mcpttinfo"):
			body.Add("application/vnd.3gpp.mcptt-info+xml", []byte(part))
		case strings.HasPrefix(part, "<conference-info"):
			body.Add("application/conference-info+xml", []byte(part))
		case strings.HasPrefix(part, "<location-info"):
			body.Add("application/vnd.3gpp.mcptt-location-info+xml", []byte(part))
		default:
			name, value, _ := strings.Cut(part, ": ")
			h.Add(name, value)
		}
	}
	return h, body
}

// serverSDP has no floor control line if its parameters are "none".
func serverSDP(protocol, floorParams string, attributes ...string) string {
	lines := append([]string{"v=0", "o=- 1 1 IN IP4 192.0.2.9", "s=-", "c=IN IP4 192.0.2.9", "t=0 0",
		"m=audio 6000 " + protocol + " 99", "a=rtpmap:99 AMR-WB/16000/1"}, attributes...)
	if floorParams != "none" {
		lines = append(lines, "m=application 6002 udp MCPTT", "a=fmtp:MCPTT "+floorParams)
	}
	return strings.Join(lines, "\r\n") + "\r\n"
}

func keyFrom(user string) string {
	return "a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString([]byte(user+">"+alice))
}

// info takes "name=value" pairs. Those after "anyExt" go into that element.
func info(pairs ...string) string {
	var text, end string
	for _, pair := range pairs {
		switch name, value, _ := strings.Cut(pair, "="); {
		case name == "anyExt":
			text, end = text+"<anyExt>", "</anyExt>"
		case end != "" || name == "session-type" || name == "alert-ind-rcvd":
			text += fmt.Sprintf("<%s>%s</%[1]s>", name, value)
		case strings.HasPrefix(value, "sip:"):
			text += fmt.Sprintf(`<%s type="Normal"><mcpttURI>%s</mcpttURI></%[1]s>`, name, value)
		default:
			text += fmt.Sprintf(`<%s type="Normal"><mcpttBoolean>%s</mcpttBoolean></%[1]s>`, name, value)
		}
	}
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + text + end + `</mcptt-Params></mcpttinfo>`
}

func groupInfo(more ...string) string {
	return info(append([]string{"session-type=prearranged", "mcptt-calling-user-id=" + bob, "mcptt-calling-group-id=" + fire}, more...)...)
}

func privateInfo(sessionType string, more ...string) string {
	return info(append([]string{"session-type=" + sessionType, "mcptt-calling-user-id=" + bob}, more...)...)
}

func conference(attributes, users string) string {
	return `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="` + fire + `" ` + attributes + `><users>` + users + `</users></conference-info>`
}

func connect(group, uri string) *floor.Connect {
	c := &floor.Connect{AckRequired: true, Group: group, InvitingUser: bob, Session: &floor.SessionIdentity{Type: floor.SessionPrearranged, URI: uri}}
	if group == "" {
		c.Session.Type = floor.SessionPrivate
	}
	return c
}

func disconnect(uri string) *floor.Disconnect {
	return &floor.Disconnect{AckRequired: true, Session: &floor.SessionIdentity{URI: uri}}
}

const (
	invite      = callsetup.MethodInvite
	infoPending = `Warning: 399 mcptt "149 SIP INFO request pending"`
)

var plainOffer = serverSDP("RTP/AVP", "mc_queueing;mc_priority=3")

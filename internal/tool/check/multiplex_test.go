package check_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/floor"
)

// The mc_floor_ssrc that each end has chosen for a user's leg.
func (u user) ssrcAtServer() uint32 { return 0xb0000000 + uint32(u) }
func (u user) ssrcAtClient() uint32 { return 0xc0000000 + uint32(u) }

// reports is a keep-alive that says whose port it comes from.
func (u user) reports(port uint16) event { return u.up("", port, "\x80\xc9\x00\x01ssrc") }

// onSharedPorts moves all legs to the server's ports 9000 and 9002, and has both ends give and use mc_floor_ssrc.
func (s script) onSharedPorts() (shared script) {
	for _, e := range s {
		client, server, up := &e.from, &e.to, e.to.Port() >= 40000
		if !up {
			client, server = server, client
		}
		u, port := user(client.Addr().As4()[3]), client.Port()-5000
		own, others := u.ssrcAtClient(), u.ssrcAtServer()
		if !up {
			own, others = others, own
		}
		if port <= controlPort {
			*server = netip.AddrPortFrom(server.Addr(), 9000+port)
		}
		if port <= controlPort && e.data[1]&0xf0 == 0xc0 {
			e.data = string(binary.BigEndian.AppendUint32([]byte(e.data[:4]), others)) + e.data[8:]
		}
		e.data = strings.NewReplacer(
			"a=fmtp:MCPTT ", fmt.Sprintf("a=fmtp:MCPTT mc_floor_ssrc=%d;", own),
			fmt.Sprint("m=audio ", 40000+10*u), "m=audio 9000", fmt.Sprint("m=application ", 40002+10*u), "m=application 9002",
		).Replace(e.data)
		shared = append(shared, e)
	}
	return shared
}

// behindOneNAT gives all clients one address, and ports that their SDP does not have.
func (s script) behindOneNAT() script {
	s = slices.Clone(s)
	for i := range s {
		for _, a := range []*netip.AddrPort{&s[i].from, &s[i].to} {
			if a.Port() < 9000 {
				*a = netip.AddrPortFrom(netip.MustParseAddr("198.51.100.1"), a.Port()+100*uint16(a.Addr().As4()[3]))
			}
		}
	}
	return s
}

// Both legs are set up before either carries anything, as in a call to a group.
func TestLegsOnSharedPorts(t *testing.T) {
	good := goodCall().without("idle11")
	reporting := good.insert("ack12", alice.reports(controlPort), bob.reports(controlPort), alice.reports(speechPort), bob.reports(speechPort))
	for name, c := range map[string]struct {
		script  script
		skipped int
		blamed  user
	}{
		"clients that report":                 {reporting.onSharedPorts().behindOneNAT(), 4, 0},
		"one talks out of turn":               {reporting.insert("second taken", alice.talks("").after(1e9)).onSharedPorts().behindOneNAT(), 4, alice},
		"the other does":                      {reporting.insert("copy", bob.talks("")).onSharedPorts().behindOneNAT(), 4, bob},
		"a listener's speech port is unknown": {good.onSharedPorts().behindOneNAT(), 1, 0},
		"the server speaks first":             {good.insert("ack12", alice.gets("", idle())).onSharedPorts().behindOneNAT(), 1, 0},
		"no NAT":                              {good.onSharedPorts(), 0, 0},
		"packets behind a BYE": {slices.Concat(alice.joins(fire), script{alice.leaves()}, bob.joins(fire), script{
			alice.talks(""), alice.sends("", &floor.Release{}), bob.sends("", &floor.Request{}), bob.gets("", bob.granted()),
		}).without("idle12").onSharedPorts(), 1, 0},
	} {
		calls, findings, totals := run(t, c.script.pcap())
		var blamed, want []string
		for _, f := range findings {
			blamed = append(blamed, fmt.Sprint(f.Rule, " ", f.User))
		}
		if c.blamed != 0 {
			want = []string{"media-without-floor " + c.blamed.uri()}
		}
		var participants []string
		for _, k := range calls {
			participants = append(participants, k.Participants...)
		}
		if !slices.Equal(blamed, want) || !slices.Equal(participants, []string{alice.uri(), bob.uri()}) || totals.Packets-totals.Read != c.skipped {
			t.Errorf("%s: found %v among %v, and skipped %v", name, findings, participants, totals.Skipped)
		}
	}
}

package cases

import (
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

// What the server under test is configured with.
const (
	iutDomain  = "example.org"
	iutPSI     = "sip:mcptt@" + iutDomain
	iutDataPSI = "sip:mcdata@" + iutDomain
	iutGroup   = "sip:group-a@" + iutDomain

	iutMemberPriority  = 3
	iutPrivatePriority = 99 // the default number of priority levels
	iutTalkLimit       = 30 // the default of T2, in seconds
)

// An iut is the server under test, with the simulated clients SS-UE1 to SS-UE3 of
// users A to C.
type iut struct {
	*sim.Run
	server        *server.Server
	host          sim.Host
	ue1, ue2, ue3 *scriptedUE
	multiTalker   uint16 // the Floor Indicator's bit, while several talk
	requestAcks   bool
	gmk           mikey.Key // of the group; the server never needs it
}

// A scriptedUE is a scripted client.
type scriptedUE struct {
	*sim.Peer
	iut      *iut
	name     string
	user     string // the MCPTT ID
	publicID string
	clientID string
	tags     string    // of its Contact
	csk      mikey.Key // in a protected run
	ports    uint16    // opened so far
}

// startIUT starts a server whose users are all members of iutGroup, with every right.
// The options change its configuration. No client is logged in yet.
func startIUT(r *sim.Run, options ...func(*server.Config)) *iut {
	s := &iut{Run: r, host: r.Host("192.0.2.1"), gmk: r.NewKey(mikey.GMK)}
	cfg := server.Config{
		Domain: iutDomain, SIPAddress: "192.0.2.1:5060",
		Groups:       []server.Group{{ID: iutGroup}},
		ListenPacket: s.host.ListenPacket, Listen: s.host.Listen, Dial: s.host.Dial,
	}
	for i, into := range []**scriptedUE{&s.ue1, &s.ue2, &s.ue3} {
		n, name := strconv.Itoa(i+1), "user-"+string(rune('a'+i))
		u := &scriptedUE{
			Peer: r.Peer("UE"+n, "192.0.2.1"+n), iut: s, name: name, user: "sip:" + name + "@" + iutDomain,
			clientID: "urn:uuid:00000000-0000-4000-8000-00000000000" + n, tags: sim.Tags,
		}
		u.publicID, u.Remote, *into = u.user, cfg.SIPAddress, u
		cfg.Users = append(cfg.Users, server.User{ID: u.user, Rights: server.DispatcherRights(), ImplicitGroups: []string{iutGroup}})
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: u.user, Priority: iutMemberPriority})
	}
	s.configureIdentity(&cfg)
	for _, option := range options {
		option(&cfg)
	}
	noteSettings(r, cfg)
	s.requestAcks = cfg.Media.RequestAcks
	var err error
	s.server, err = server.Start(r.Context(), cfg)
	r.Must(err)
	r.Cleanup(func() { s.server.Close() })
	return s
}

// login is the preamble of most cases.
func (s *iut) login(ues ...*scriptedUE) *iut {
	for _, u := range ues {
		u.login()
	}
	return s
}

func (u *scriptedUE) contact() string {
	return "Contact: <sip:" + u.name + "@" + u.Addr.String() + ">" + u.tags
}

// request builds a request to the participating function, outside any dialog.
func (u *scriptedUE) request(method string, headers ...string) *sim.Message {
	return u.Dialog(u.publicID, iutPSI).Request(method, append([]string{sim.PreferredService}, headers...)...)
}

// expectMessage checks that a MESSAGE comes with the headers of TS 24.379 6.3.2.2.11.
func (u *scriptedUE) expectMessage() *sim.Message {
	m := u.Expect("MESSAGE").To(u.address())
	return m.Has("From: <"+iutPSI+">", "To: <"+u.publicID+">", sim.AssertedService, sim.AcceptICSI, "P-Asserted-Identity")
}

// relay is table A.2.10.3-1, MCX E2E SIP MESSAGE. It returns what the recipient got.
func (u *scriptedUE) relay(to *scriptedUE, info ...string) sim.Node {
	sent := u.request("MESSAGE", sim.AcceptICSI).Send(sim.Info(info...), sim.Recipients(to.user))
	asserted := iutPSI // TS 24.379 6.3.2.2.11
	if strings.Contains(strings.Join(info, ""), "remotely-initiated-private-call-request") {
		asserted = u.publicID // table 6.2.8.3.3-4
	}
	got := to.expectMessage().Has(sim.AcceptMCPTT, "P-Asserted-Identity: <"+asserted+">").Bodies(sim.InfoType)
	u.iut.Check(sent.Maybe(200) == nil, "the sender was answered before the recipient")
	got.Reply(200).Send()
	sent.Expect(200)
	return got.Info().URI("mcptt-request-uri", to.user).URI("mcptt-calling-user-id", u.user)
}

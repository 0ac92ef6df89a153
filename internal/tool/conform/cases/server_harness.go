package cases

import (
	"crypto/x509"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// An iut is the server under test, with the simulated clients SS-UE1 to SS-UE3 of
// users A to C.
type iut struct {
	*sim.Run
	site          *target.Server
	settings      iutSettings
	ue1, ue2, ue3 *scriptedUE
	multiTalker   uint16         // the Floor Indicator's bit, while several talk
	gmk           mikey.Key      // of the group; the server never needs it
	awaitingAck   []*sim.Message // callees' answers
	// operatorPatience replaces the run's once the operator, who may be a person, is asked for something.
	operatorPatience time.Duration
}

// A scriptedUE is a scripted client.
type scriptedUE struct {
	*sim.Peer
	iut      *iut
	site     *target.Server // that serves it
	account  target.Account
	name     string
	user     string // the MCPTT ID
	publicID string
	clientID string
	tags     string    // of its Contact
	csk      mikey.Key // in a protected run
	ports    uint16    // opened so far
}

// newIUT makes the clients of the target's server.
func newIUT(r *sim.Run, site *target.Server) *iut {
	s := &iut{Run: r, site: site, gmk: r.NewKey(mikey.GMK), operatorPatience: r.Patience}
	if !r.Simulated() {
		r.Patience = r.Target.Tester.Patience
	}
	for i, into := range []**scriptedUE{&s.ue1, &s.ue2, &s.ue3} {
		n, a := strconv.Itoa(i+1), site.Users[i]
		u := &scriptedUE{
			Peer: r.Peer("UE"+n, "192.0.2.1"+n), iut: s, site: site.Serving(a.ID), account: a,
			name: "user-" + string(rune('a'+i)), user: a.ID, publicID: a.PublicID,
			clientID: "urn:uuid:00000000-0000-4000-8000-00000000000" + n, tags: sim.Tags,
		}
		u.Remote, u.Transport, *into = u.site.SIP, site.Transport, u
	}
	return s
}

// startIUT has the server provisioned as [Provisioning] says. No client is logged in yet.
func startIUT(r *sim.Run, settings iutSettings) *iut {
	site := r.Target.Server.WithDefaults()
	if r.Attended() {
		reconfigure(r, settings)
	} else {
		startByProgram(r, site, settings)
	}
	for _, setting := range strings.Fields(settings.changes().String()) {
		r.Setting(setting)
	}
	s := newIUT(r, site)
	s.settings = settings
	if s.needsKeys() && site.HTTPS == "" {
		r.NotApplicable(`the clients need keys, and the target names no "https" to fetch them from`)
	}
	return s
}

func (s *iut) needsKeys() bool { return s.Protected || s.settings.bearers }

// reconfigure troubles a person only for a case that leaves the usual settings.
func reconfigure(r *sim.Run, settings iutSettings) {
	changes := settings.changes()
	if len(changes) == 0 {
		return
	}
	operatorCan(r, line.Reconfigure)
	r.Ask(line.Reconfigure, pairs(changes)...).Result()
	r.Postamble(func() { r.Ask(line.Reconfigure, pairs(settings.undo())...).Result() })
}

// startByProgram takes from the answer where the server is, if that is not in the target file.
func startByProgram(r *sim.Run, site *target.Server, settings iutSettings) {
	const startUp = time.Minute
	defer r.Allow(startUp)()
	answer := r.Ask(line.Start, pairs(startValues(r, site, settings))...).OK()
	for name, value := range map[string]*string{"sip": &site.SIP, "https": &site.HTTPS} {
		if answer[name] != "" {
			*value = answer[name]
		}
	}
	r.Need(site.SIP != "", "a value sip in the answer to start, or in the target file", answer.String())
	if pem := answer["trust"]; pem != "" {
		site.Trust = x509.NewCertPool()
		r.Need(site.Trust.AppendCertsFromPEM([]byte(pem)), "a PEM certificate as the value trust", pem)
	}
	if p := site.Partner; p != nil {
		p.SIP, p.HTTPS, p.Trust = answer["partner_sip"], answer["partner_https"], site.Trust
	}
}

// operatorCan ends the run as not applicable if the target file says that one of the requests cannot be met.
func operatorCan(r *sim.Run, requests ...line.Term) {
	for _, t := range requests {
		for _, lacking := range r.Target.User.Lacks {
			if lacking == t.Word {
				r.NotApplicable("the target lacks " + string(t.Word))
			}
		}
	}
}

// operate asks the server's operator for something.
func (s *iut) operate(t line.Term, values ...string) *sim.Request {
	s.Patience = max(s.Patience, s.operatorPatience)
	return s.Ask(t, values...)
}

// login is the preamble of most cases.
func (s *iut) login(ues ...*scriptedUE) *iut {
	for _, u := range ues {
		s.Lenient(u.login)
	}
	return s
}

func (u *scriptedUE) contact() string {
	return "Contact: <sip:" + u.name + "@" + u.Addr.String() + ">" + u.tags
}

// request builds a request to the participating function, outside any dialog.
func (u *scriptedUE) request(method string, headers ...string) *sim.Message {
	return u.Dialog(u.publicID, u.site.PSI).Request(method, append([]string{sim.PreferredService}, headers...)...)
}

// expectMessage checks that a MESSAGE comes with the headers of TS 24.379 6.3.2.2.11.
func (u *scriptedUE) expectMessage() *sim.Message {
	m := u.Expect("MESSAGE").To(u.address())
	return m.Has("From: <"+u.site.PSI+">", "To: <"+u.publicID+">", sim.AssertedService, sim.AcceptICSI, "P-Asserted-Identity")
}

// relay is table A.2.10.3-1, MCX E2E SIP MESSAGE. It returns what the recipient got.
func (u *scriptedUE) relay(to *scriptedUE, info ...string) sim.Node {
	sent := u.request("MESSAGE", sim.AcceptICSI).Send(sim.Info(info...), sim.Recipients(to.user))
	asserted := to.site.PSI // TS 24.379 6.3.2.2.11
	if strings.Contains(strings.Join(info, ""), "remotely-initiated-private-call-request") {
		asserted = u.publicID // table 6.2.8.3.3-4
	}
	got := to.expectMessage().Has(sim.AcceptMCPTT, "P-Asserted-Identity: <"+asserted+">").Bodies(sim.InfoType)
	u.iut.Check(sent.Maybe(200) == nil, "the sender was answered before the recipient")
	got.Reply(200).Send()
	sent.Expect(200)
	return got.Info().URI("mcptt-request-uri", to.user).URI("mcptt-calling-user-id", u.user)
}

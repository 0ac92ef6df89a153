package mirror

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const (
	ourGMS, theirGMS = "sip:gms@ours", "sip:gms@theirs"
	rescue, incident = "sip:rescue@theirs", "sip:incident@theirs"
	groupsByID       = "org.openmobilealliance.groups/global/byGroupID/"
)

// A script plays a partner's GMS, and keeps the last of each kind of request.
type script struct {
	testing.TB
	*Machine
	now       time.Time
	subscribe callsetup.OpenDialog
	fetch     *Fetch
	open      *Open
}

func newScript(t testing.TB, certificates ...kms.Certificate) *script {
	s := &script{TB: t, Machine: keytest.Must(NewMachine(Config{GMS: ourGMS})), now: time.Unix(1_800_000_000, 0)}
	s.expect(SetPartners{[]management.Partner{{Name: "p", Domains: []string{"theirs"}, GMS: theirGMS, KMS: certificates}}}, "subscribe 1")
	return s
}

func (s *script) play(ev Event) string {
	var words []string
	for _, o := range keytest.Must(s.Handle(s.now, ev)) {
		word := ""
		switch o := o.(type) {
		case *Fetch:
			s.fetch, word = o, "fetch "+o.Path.Name
		case *Open:
			s.open, word = o, "open"
		case Changed:
			word = fmt.Sprintf("%s: %t, %d keys", o.Group, o.Document != nil, len(o.Keys[o.Group]))
		case Failed:
			word = "failed"
		}
		switch o := s.ToSIP(o).(type) {
		case callsetup.OpenDialog:
			s.subscribe, word = o, fmt.Sprint("subscribe ", len(keytest.Must(o.Request.Body.Recipients())))
		case callsetup.EndDialog:
			word = "end"
		case callsetup.SendResponse:
			word = fmt.Sprint(o.Response.Status)
		}
		words = append(words, word)
	}
	return strings.Join(words, "; ")
}

func (s *script) expect(ev Event, want string) {
	s.Helper()
	if got := s.play(ev); got != want {
		s.Fatalf("\n got: %s\nwant: %s", got, want)
	}
}

func (s *script) notify(changes string) Event {
	req := &callsetup.Request{Method: "NOTIFY"}
	req.Body.Add("application/xcap-diff+xml",
		[]byte(`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://theirs/">`+changes+`</xcap-diff>`))
	return sipEvent{callsetup.ReceiveRequest{ID: s.NewSIPID(), Dialog: s.subscribe.Dialog, Request: req}}
}

func document(id, etag string) string {
	return `<document sel="` + groupsByID + id + `" new-etag="` + etag + `"/>`
}

func (s *script) answer(status int, id, etag string) Event {
	s.fetch.Read(status, `"`+etag+`"`, []byte(`<group xmlns="urn:oma:xml:poc:list-service"><list-service uri="`+id+`"/></group>`), nil)
	return s.fetch
}

func (s *script) after(d time.Duration) Event {
	s.now = s.now.Add(d)
	return sipEvent{callsetup.Tick{}}
}

func (s *script) refuse(status int) Event {
	return sipEvent{callsetup.ReceiveResponse{ID: s.subscribe.Dialog, Response: &callsetup.Response{Status: status}}}
}

func (s *script) learnOfRescue() {
	s.Helper()
	s.expect(s.notify(document(rescue, "a")), "200; end; subscribe 3; fetch "+rescue)
	s.expect(s.answer(200, rescue, "a"), rescue+": true, 0 keys")
	s.expect(s.notify(document(rescue, "a")), "200")
}

// TS 24.481 6.3.13.2.3.
func TestTheSubscriptionForAConstituent(t *testing.T) {
	s := newScript(t)
	s.expect(Want{Group: incident, Constituent: "sip:patrol@ours"}, "end; subscribe 3; subscribe 2")
	req := s.subscribe.Request
	all := fmt.Sprintf("%s %s %s %s", req.URI, req.Header, req.Body[0].Data, req.Body[1].Data)
	for _, want := range []string{
		theirGMS + " ", "{Event xcap-diff}", "{P-Asserted-Identity <sip:gms@ours>}", "{P-Asserted-Service urn:urn-7:3gpp-service.ims.icsi.mcptt}",
		"+g.3gpp.icsi-ref=", "<mcpttURI>sip:patrol@ours</mcpttURI></mcptt-calling-group-id>", `uri="` + groupsByID + incident + `"`,
		`uri="org.3gpp.MCPTT-GKTP/global/byGroupID/` + incident + "/~~/group/list-service/mgktp:GKTPs?xmlns(",
	} {
		if !strings.Contains(all, want) {
			t.Errorf("no %s in %s", want, all)
		}
	}
	s.expect(Separated{"sip:patrol@ours"}, "end; fetch "+incident)
	s.expect(s.answer(404, "", ""), incident+": false, 0 keys")
	s.expect(LinkUp{"p"}, "end; subscribe 1")
}

func TestDocumentsFollowChangesAndCatchUp(t *testing.T) {
	s := newScript(t)
	s.learnOfRescue()
	s.expect(s.notify(document("sip:patrol@ours", "a")), "200; failed")
	s.expect(s.notify(document(rescue, "b")), "200; fetch "+rescue)
	s.expect(s.answer(200, incident, "b"), "failed")
	s.expect(s.after(5*time.Second), "fetch "+rescue)
	s.expect(s.answer(200, rescue, "b"), rescue+": true, 0 keys")

	s.expect(sipEvent{callsetup.DialogEnded{Dialog: s.subscribe.Dialog, Err: io.EOF}}, "end; failed")
	s.expect(s.after(time.Second), "subscribe 3")
	s.expect(s.refuse(503), "end")
	s.expect(s.after(time.Second), "")
	s.expect(LinkUp{"p"}, "subscribe 3")
	s.expect(s.notify(""), "200; fetch "+rescue) // the full state lacks it
	s.expect(s.answer(404, "", ""), rescue+": false, 0 keys")
	s.expect(sipEvent{callsetup.RefreshDue{Dialog: s.subscribe.Dialog}}, "end; subscribe 1")
	s.expect(s.after(32*time.Second), "end; failed")
}

func TestOnlyThePartnersGMSUnderItsOwnKMSGivesKeys(t *testing.T) {
	newKMS := func(uri string) *kms.KMS {
		return keytest.Must(kms.New(kms.Config{URI: uri, Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	}
	ours, theirs := newKMS("kms.ours"), newKMS("kms.theirs")
	s := newScript(t, theirs.Certificate())
	s.learnOfRescue()
	for _, c := range []struct {
		issuer              *kms.KMS
		signer, group, want string
	}{
		{theirs, theirGMS, rescue, rescue + ": true, 1 keys"},
		{theirs, "sip:mallory@theirs", rescue, "failed"},
		{ours, theirGMS, rescue, "failed"},
		{theirs, theirGMS, incident, "failed"},
	} {
		ring := keytest.Must(c.issuer.Keyring(rand.Reader, s.now, c.signer))
		ring.Domains = append(ring.Domains, ours.Domain())
		key := keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))
		key.Parameters = &mikey.Parameters{Groups: []string{c.group}}
		message := keytest.Must(ring.Seal(rand.Reader, s.now, key, mikey.Envelope{To: ourGMS, ToKMS: "kms.ours"}))
		s.expect(s.notify(`<element sel="org.3gpp.MCPTT-GKTP/global/byGroupID/`+rescue+`/~~/x"><GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0">`+
			`<GMK-GKTPs><GKTP id="1">`+hex.EncodeToString(message)+`</GKTP></GMK-GKTPs></GKTPs></element>`), "200; open")
		s.open.Run(keytest.Must(ours.Keyring(rand.Reader, s.now, ourGMS)))
		s.expect(s.open, c.want)
	}
}

// Whatever has happened, a machine with a partner has a subscription, or a time at which it tries again.
func FuzzMachine(f *testing.F) {
	f.Add([]byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0, 2}, document(rescue, "a"))
	f.Fuzz(func(t *testing.T, steps []byte, changes string) {
		s := newScript(t)
		for _, step := range steps[:min(len(steps), 200)] {
			if step%10 == 2 && s.fetch != nil {
				ev := s.answer([]int{200, 404, 500}[step/10%3], rescue, "a")
				s.fetch = nil
				s.play(ev)
			}
			s.play([]Event{
				s.notify(changes), s.notify(document(rescue, fmt.Sprint(step))), s.after(time.Duration(step) * time.Second / 8), s.refuse(403),
				s.refuse(503), LinkUp{"p"}, Want{Group: rescue}, Want{incident, "sip:a@ours"}, Separated{"sip:a@ours"},
				sipEvent{callsetup.DialogEnded{Dialog: s.subscribe.Dialog}},
			}[step%10])
			p := s.partners["p"]
			main, waits := p.subscriptions[""], s.timers.Running(timer{subscription: p.subscriptions[""]})
			if main.dialog == 0 && !waits || len(s.dialogs) > 2 || slices.ContainsFunc(main.groups(), func(id string) bool { return !p.owns(id) }) {
				t.Fatalf("%+v with %d dialogs", main, len(s.dialogs))
			}
		}
	})
}

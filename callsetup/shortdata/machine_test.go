package shortdata

import (
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const (
	inClear   = "200; Gate 4 from sip:a, encrypted false"
	encrypted = "200; Gate 4 from sip:a, encrypted true"
)

func TestWhatAClientSends(t *testing.T) {
	r := newRig(t)
	r.machines["a"].cfg.Rand = strings.NewReader("message.Id......conver.s.tion...")
	_, req := r.post("a", text("b", mcdata.NotifyDelivery))
	for mediaType, want := range map[string]string{
		mcdata.SignallingContentType:       "\x01\x00\x6b\x49\xd2\x00" + "converNs\xaetion..." + "messagE.\x89d......" + "\x81",
		mcdata.PayloadContentType:          "\x03\x01\x78\x00\x07\x01Gate 4",
		mcdata.InfoContentType:             "<request-type>one-to-one-sds</request-type>",
		callsetup.ResourceListsContentType: `uri="sip:b"`,
	} {
		if part, _ := req.Body.Find(mediaType); !strings.Contains(string(part.Data), want) {
			t.Errorf("%s is %q, want %q", mediaType, part.Data, want)
		}
	}
	if req.URI != "sip:psi" || req.Header.Get("P-Preferred-Service") != "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds" || len(req.Header.Values("Accept-Contact")) != 2 {
		t.Errorf("got %s %v", req.URI, req.Header)
	}
}

func TestInvalidMessages(t *testing.T) {
	payloads := mcdata.Text("x").Payloads
	for _, m := range []Message{
		{Payloads: payloads}, {To: "sip:b", Group: fire, Payloads: payloads}, {To: "sip:b"}, {To: "sip:b", Payloads: payloads, Notify: 4},
		{To: "sip:b", Payloads: []mcdata.Payload{{Type: 11}}},
		{To: "sip:b", Payloads: mcdata.Text(strings.Repeat("x", 1<<16)).Payloads},
	} {
		if out, err := newRig(t).machines["a"].Handle(start, Post{m}); !errors.Is(err, ErrInvalid) || out != nil {
			t.Errorf("to %q and %q: %v", m.To, m.Group, err)
		}
	}
}

func TestDispositions(t *testing.T) {
	for _, c := range []struct {
		asked                    mcdata.DispositionRequest
		wait                     time.Duration
		atOnce, atTick, whenRead string
	}{
		{mcdata.NotifyNever, time.Second, "", "", ""},
		{mcdata.NotifyDelivery, time.Second, "; delivered", "", ""},
		{mcdata.NotifyRead, time.Second, "", "", "read"},
		{mcdata.NotifyDeliveryAndRead, 119 * time.Millisecond, "", "", "delivered and read"},
		{mcdata.NotifyDeliveryAndRead, 120 * time.Millisecond, "", "delivered", "read"},
	} {
		r := newRig(t)
		m, ev := r.relayed("a", text("b", c.asked))
		r.expect(r.tell("b", ev), inClear+c.atOnce)
		r.expect(r.tell("b", ev), "200")
		r.now = r.now.Add(c.wait)
		r.expect(r.tell("b", Tick{}), c.atTick)
		r.expect(r.tell("b", MarkRead{m.From, m.ID}), c.whenRead)
		r.expect(r.tell("b", MarkRead{m.From, m.ID}), "")
		if _, running := r.machines["b"].Deadline(); running {
			t.Errorf("%v: TDU1 still runs", c.asked)
		}
	}
}

func TestARecipientWithTwoClientsIsReportedOnce(t *testing.T) {
	r := newRig(t)
	_, ev := r.relayed("a", text("b", mcdata.NotifyDelivery))
	for _, c := range [][2]string{{"b", "200; delivered by sip:b"}, {"b2", "200"}} {
		out := r.serve(c[0], r.tell(c[0], ev)[2].(SendRequest).Request)
		r.expect(out, "202; a delivered")
		r.expect(r.tell("a", ReceiveRequest{Request: out[1].(SendRequest).Request}), c[1])
	}
}

func TestTheInboxIsBounded(t *testing.T) {
	r := newRig(t)
	_, ev := r.relayed("a", text("b", mcdata.NotifyDeliveryAndRead))
	c, m := keytest.Must(readContents(ev.Request.Body)), r.machines["b"]
	for i := range maxRemembered + 1 {
		c.signalling.Message = mcdata.ID{byte(i), byte(i >> 8)}
		m.now, m.out = r.now, nil
		m.receiveMessage(c)
	}
	r.expect(m.out, inClear+"; delivered") // of the one that is forgotten
	if out := r.tell("b", MarkRead{"sip:a", mcdata.ID{}}); len(m.inbox.Values) != maxRemembered || len(out) > 0 {
		t.Fatalf("%d messages are remembered", len(m.inbox.Values))
	}
}

// TS 24.282 9.2.2.2.2 step 3.
func TestOneToOneKeys(t *testing.T) {
	r := newRig(t)
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	for _, name := range []string{"a", "b", "x"} {
		r.keys[name] = Keys{Ring: keytest.Must(issuer.Keyring(rand.Reader, start, client(name).User))}
	}
	_, ev := r.relayed("a", text("b", mcdata.NotifyNever))
	again := func(id byte, change func(*contents)) Event {
		return ReceiveRequest{Request: edited(ev.Request, func(c *contents) { c.signalling.Message = mcdata.ID{id}; change(c) })}
	}
	r.expect(r.tell("x", ev), "606/136; Rejected")
	r.expect(r.tell("c", ev), "606/136; Rejected")
	r.expect(r.tell("b", again(1, func(c *contents) { c.info.CallingUserID = "sip:x" })), "606/136; Rejected")
	r.expect(r.tell("b", ev), encrypted)
	r.expect(r.tell("b", again(2, func(*contents) {})), "606/136; Rejected")
	r.expect(r.tell("b", again(3, func(c *contents) { c.key, c.info.CallingUserID = nil, "sip:x" })), "488; Rejected")

	// The key serves later messages, but not a copy of an earlier one's content.
	r.expect(r.tell("b", again(4, func(c *contents) { c.key = nil })), "488; Rejected")
	pck := r.machines["b"].peerKeys.Values[r.machines["b"].peerKeys.Order[0]]
	r.expect(r.tell("b", again(5, func(c *contents) { c.key, c.payload = nil, secured(*pck, pck.ID) })), encrypted)

	r.now = r.now.AddDate(5, 0, 0)
	if _, err := r.machines["a"].Handle(r.now, Post{text("b", 0)}); !errors.Is(err, ErrNoKey) {
		t.Fatalf("with expired keys: %v", err)
	}
}

func protect(key mikey.Key, id mikey.KeyID, plain string) []byte {
	return keytest.Must(dppk.Seal(rand.Reader, key.Secret, dppk.Header{Type: 3, KeyID: uint32(id)}, []byte(plain)))
}

func secured(key mikey.Key, id mikey.KeyID) *mcdata.Data {
	return &mcdata.Data{Secured: [][]byte{protect(key, id, "\x78\x00\x07\x01Gate 4")}}
}

func TestGroupKeys(t *testing.T) {
	old, next := keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK)), keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))
	next.Parameters = &mikey.Parameters{Activation: start.Add(time.Second)}
	revoked := old
	revoked.Parameters = &mikey.Parameters{Revoked: true}
	mixed := secured(old, old.ID)
	mixed.Payloads = []mcdata.Payload{{Type: mcdata.PayloadBinary}}
	whole := keytest.Must(mcdata.ParseMessage(protect(old, old.ID, "\x03\x01\x78\x00\x07\x01Gate 4")))
	for name, c := range map[string]struct {
		keys    Keys
		payload mcdata.Message // instead of the sender's
		want    string
	}{
		"the active key":      {Keys{Group: []mikey.Key{old}}, nil, encrypted},
		"another key":         {Keys{Group: []mikey.Key{next}}, nil, "488; Rejected"},
		"a revoked key":       {Keys{Group: []mikey.Key{revoked}}, nil, "488; Rejected"},
		"a clock ahead":       {Keys{Group: []mikey.Key{next}}, secured(next, next.ID), encrypted},
		"a GUK-ID":            {Keys{Group: []mikey.Key{old}}, secured(old, old.GUKID("sip:a")), encrypted},
		"a whole message":     {Keys{Group: []mikey.Key{old}}, whole, encrypted},
		"a forged key ID":     {Keys{Group: []mikey.Key{old}}, secured(next, old.ID), "488; Rejected"},
		"partly in the clear": {Keys{Group: []mikey.Key{old}}, mixed, inClear},
		"downgraded":          {Keys{Group: []mikey.Key{old}, Required: true}, mixed, "488; Rejected"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.keys["a"], r.keys["b"] = Keys{Group: []mikey.Key{old, next}}, c.keys
			_, ev := r.relayed("a", text("fire", mcdata.NotifyNever))
			if c.payload != nil {
				ev.Request = edited(ev.Request, func(sent *contents) { sent.payload = c.payload })
			}
			r.expect(r.tell("b", ev), c.want)
		})
	}
}

// TS 24.481 7.2.8: mcdata-protect-media has a default of its own.
func TestGroupPolicy(t *testing.T) {
	yes, no := new(true), new(false)
	documents := []*config.Group{
		nil, {URI: "silent"}, {URI: "speech", ProtectMedia: no, Regrouped: []config.Regrouped{{TemporaryGroup: "temporary", ProtectMedia: yes}}},
		{URI: "data", ProtectMedia: yes, MCData: config.GroupMCData{ProtectMedia: no}},
	}
	for group, want := range map[string][2]bool{"unknown": {}, "silent": {true, false}, "speech": {true, false}, "temporary": {true, false}, "data": {false, true}} {
		if k := GroupPolicy(group, documents); [2]bool{k.Required, k.Clear} != want {
			t.Errorf("%s: got %+v", group, k)
		}
	}
}

// TS 24.282 15.1.4.1 notes 1 to 5.
func TestHowContentIsProtected(t *testing.T) {
	r, gmk := newRig(t), keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	for _, name := range []string{"a", "b"} {
		r.keys[name] = Keys{Ring: keytest.Must(issuer.Keyring(rand.Reader, start, client(name).User)), Group: []mikey.Key{gmk}}
	}
	send := func(to string, size int) []byte {
		m := text(to, mcdata.NotifyNever)
		m.Payloads = append(m.Payloads, mcdata.Payload{Type: mcdata.PayloadBinary, Content: []byte{7}})
		_, ev := r.relayed("a", m)
		r.expect(r.tell("b", ev), encrypted)
		if got := keytest.Must(readContents(ev.Request.Body)).payloadSize(); got != size {
			t.Errorf("to %s: the server counts %d octets", to, got)
		}
		part, _ := ev.Request.Body.Find(mcdata.PayloadContentType)
		return part.Data
	}
	const first, second = "\x78\x00\x07\x01Gate 4", "\x78\x00\x02\x02\x07"

	whole := send("fire", 11)
	if plain, err := dppk.Open(gmk.Secret, whole); whole[0] != 0x43 || string(plain) != "\x03\x02"+first+second {
		t.Errorf("to a group: %x holds %q, %v", whole, plain, err)
	}

	each := send("b", 7)
	pck := r.machines["b"].peerKeys.Values[r.machines["b"].peerKeys.Order[0]]
	if !strings.HasPrefix(string(each), "\x03\x02\x7a\x00\x3d\x40") || !strings.HasPrefix(string(each[66:]), "\x7a\x00\x38\x40") {
		t.Fatalf("to a user: %x", each)
	}
	for want, secured := range map[string][]byte{first: each[5:66], second: each[69:]} {
		if plain, err := dppk.Open(pck.Secret, secured); string(plain) != want {
			t.Errorf("to a user: %q, %v", plain, err)
		}
	}
}

// TS 24.282 15.2.1.
func TestAMessageWithAReservedValueIsDiscarded(t *testing.T) {
	r := newRig(t)
	_, ev := r.relayed("a", text("b", mcdata.NotifyNever))
	for _, change := range []func(*contents){
		func(c *contents) { c.signalling.Disposition = 4 },
		func(c *contents) { c.payload.(*mcdata.Data).Payloads[0].Type = 0 },
	} {
		r.expect(r.tell("b", ReceiveRequest{Request: edited(ev.Request, change)}), "488; Rejected")
	}
}

// TS 24.282 9.2.1.2 step 8 and 6.2.3.1 step 9b.
func TestAnExtendedApplicationIDReachesTheApplicationAndComesBack(t *testing.T) {
	r, m := newRig(t), text("b", mcdata.NotifyDelivery)
	m.ExtendedApplication = []byte("\x01maps")
	_, ev := r.relayed("a", m)
	out := r.tell("b", ev)
	part, _ := out[2].(SendRequest).Request.Body.Find(mcdata.SignallingContentType)
	if got := out[1].(Received).Message; !slices.Equal(got.ExtendedApplication, m.ExtendedApplication) || !strings.HasSuffix(string(part.Data), "\x7d\x00\x05\x01maps") {
		t.Errorf("got %+v, and notified %q", got, part.Data)
	}
}

// TS 24.282 9.2.2.2.1 step 3b iii.
func TestAMessageToATemporaryGroupNamesAConstituent(t *testing.T) {
	r := newRig(t)
	r.machines["a"].cfg.Constituent = func(group string) string { return map[string]string{"sip:both": fire}[group] }
	for to, want := range map[string]bool{"both": true, "fire": false} {
		_, req := r.post("a", text(to, mcdata.NotifyNever))
		if info := string(req.Body[0].Data); strings.Contains(info, "<anyExt><associated-group-id>sip:fire</associated-group-id></anyExt>") != want {
			t.Errorf("to %s: %s", to, info)
		}
	}
}

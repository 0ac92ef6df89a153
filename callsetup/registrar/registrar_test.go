package registrar_test

import (
	"crypto/md5"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
)

const (
	alice, bob = "sip:alice@example.org", "sip:bob@example.org"
	radio      = "sip:radio@example.org"
	console    = "sip:console@example.org"
)

// A bench is a registrar for which a token is the name of its holder.
type bench struct {
	testing.TB
	*registrar.Function
	dir  *directory.Directory
	now  time.Time
	last *callsetup.Response
}

func newBench(t testing.TB, cfg registrar.Config) *bench {
	t.Helper()
	b := &bench{TB: t, now: time.Unix(1e9, 0)}
	var err error
	if b.dir, err = directory.New([]directory.User{{ID: alice}, {ID: bob}}, nil); err != nil {
		t.Fatal(err)
	}
	cfg.Domain, cfg.PSI, cfg.DataPSI, cfg.Directory, cfg.Rand = "example.org", "sip:mcptt@example.org", "sip:mcdata@example.org", b.dir, rand.Reader
	cfg.Subscribers = []registrar.Subscriber{
		{PublicID: radio, DigestHash: registrar.DigestHash("radio@example.org", "example.org", "secret")},
		{PublicID: console, DigestHash: registrar.DigestHash("console@example.org", "example.org", "secret"), User: bob},
	}
	if b.Function, err = registrar.NewFunction(cfg); err != nil {
		t.Fatal(err)
	}
	return b
}

func checkToken(token string, _ callsetup.Service) (registrar.Holder, error) {
	if token == "later" {
		return registrar.Holder{}, registrar.ErrTryLater
	}
	if user, ok := strings.CutSuffix(token, forTenMinutes); ok {
		return registrar.Holder{User: user, Login: &registrar.Login{ID: "login", Expires: time.Unix(1e9+600, 0)}}, nil
	}
	return registrar.Holder{User: token, DataUser: token}, nil
}

// run returns a transcript of an event's outputs, without those about routes and keys.
func (b *bench) run(ev registrar.Event) string {
	b.Helper()
	outputs, err := b.Handle(b.now, ev)
	if err != nil {
		b.Fatal(err)
	}
	var lines []string
	about := func(what string, binding *registrar.Binding, s callsetup.Service) {
		lines = append(lines, fmt.Sprint(what, " ", binding.Client().ID, " ", s[strings.LastIndex(string(s), ".")+1:]))
	}
	for _, o := range outputs {
		switch o := o.(type) {
		case registrar.Check:
			_ = o.Claim.Verify(b.now, nil, checkToken)
			lines = append(lines, b.run(registrar.Checked(o)))
		case registrar.SendResponse:
			line := fmt.Sprint(o.Response.Status)
			for _, w := range o.Response.Header.Warnings() {
				line += fmt.Sprint("/", int(w.Code))
			}
			b.last, lines = o.Response, append(lines, line)
		case registrar.Authorized:
			about("up", o.Binding, o.Service)
		case registrar.Released:
			about("down", o.Binding, o.Service)
		case registrar.SettingsChanged:
			about("settings", o.Binding, o.Service)
		}
	}
	return strings.Join(lines, ", ")
}

func (b *bench) want(ev registrar.Event, want string) {
	b.Helper()
	if got := b.run(ev); got != want {
		b.Fatalf("got %q, want %q", got, want)
	}
}

// wait hands in every tick that falls due.
func (b *bench) wait(d time.Duration) (transcript string) {
	end := b.now.Add(d)
	for at, ok := b.Deadline(); ok && !at.After(end); at, ok = b.Deadline() {
		b.now = at
		transcript += b.run(registrar.Tick{})
	}
	b.now = end
	return transcript
}

// from returns a request by UDP from host n. Its lines replace the usual headers.
func from(n int, method callsetup.Method, identity string, lines ...string) registrar.ReceiveRequest {
	ip := netip.AddrFrom4([4]byte{192, 0, 2, byte(n)})
	req := &callsetup.Request{Method: method, URI: "sip:example.org"}
	for _, line := range append([]string{
		"Via: SIP/2.0/UDP " + ip.String(), "From: <" + identity + ">", "To: <" + identity + ">",
		"Call-ID: first", "Contact: <sip:" + ip.String() + ">", "Event: poc-settings",
	}, lines...) {
		name, value, _ := strings.Cut(line, ": ")
		if strings.HasPrefix(name, "application/") {
			req.Body.Add(name, []byte(value))
		} else {
			req.Header.Set(name, value)
		}
	}
	return registrar.ReceiveRequest{Request: req, From: registrar.Origin{IP: ip, Addr: ip.String() + ":5060"}}
}

func register(n int, identity string, lines ...string) registrar.ReceiveRequest {
	return from(n, callsetup.MethodRegister, identity, lines...)
}

func publish(n int, identity string, lines ...string) registrar.ReceiveRequest {
	return from(n, callsetup.MethodPublish, identity, lines...)
}

func token(user, clientID string) string {
	return `application/vnd.3gpp.mcptt-info+xml: <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-access-token><mcpttString>` + user +
		`</mcpttString></mcptt-access-token><mcptt-client-id><mcpttString>` + clientID + `</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>`
}

func dataToken(user, clientID string) string {
	return strings.ReplaceAll(token(user, clientID), "mcptt", "mcdata")
}

const manual = `application/poc-settings+xml: <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">` +
	`<entity id="someone else"><am-settings><answer-mode>manual</answer-mode></am-settings></entity></poc-settings>`

// answer returns the Authorization for the last challenge. A count of zero leaves qop out.
func (b *bench) answer(identity, password string, count int) string {
	hash := func(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) }
	nonce := regexp.MustCompile(`nonce="([^"]*)"`).FindStringSubmatch(b.last.Header.Get("WWW-Authenticate"))[1]
	name, signed, qop := identity[4:], nonce, ""
	if count > 0 {
		signed, qop = fmt.Sprintf("%s:%08x:c:auth", nonce, count), fmt.Sprintf(`, qop=auth, nc=%08x, cnonce="c"`, count)
	}
	response := hash(hash(name+":example.org:"+password) + ":" + signed + ":" + hash("REGISTER:sip:example.org"))
	return fmt.Sprintf(`Authorization: Digest username=%q, realm="example.org", nonce=%q, uri="sip:example.org", response=%q%s`, name, nonce, response, qop)
}

func (b *bench) challenged(n int, identity string) string {
	b.Helper()
	b.want(register(n, identity), "401")
	return b.answer(identity, "secret", 1)
}

func TestDigestHashOfRFC2617(t *testing.T) {
	if got := registrar.DigestHash("Mufasa", "testrealm@host.com", "Circle Of Life"); got != "939e7578ed9e3c518a452acee763bce9" {
		t.Error(got)
	}
}

func TestADigestAnswerWorksOnce(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, radio), "401")
	first, second, third, old := b.answer(radio, "secret", 1), b.answer(radio, "secret", 2), b.answer(radio, "secret", 3), b.answer(radio, "secret", 0)
	b.want(register(2, radio, first), "401") // from another host
	b.want(register(1, console, first), "401")
	b.want(register(1, radio, first), "200")
	b.want(register(1, radio, first, "Expires: 0"), "401")
	b.want(register(1, radio, old+", nc=00000009"), "401") // without qop nothing signs the count
	b.want(register(1, radio, second), "200")
	for range 20 {
		b.want(register(1, radio, b.challenged(1, radio)), "200")
	}
	b.want(register(1, radio, first), "401") // though it is no longer remembered
	b.want(register(1, radio, third), "401")
	b.want(register(1, radio, b.answer(radio, "secret", 0)), "200")

	late := b.challenged(1, radio)
	b.wait(6 * time.Minute)
	if b.want(register(1, radio, late), "401"); !strings.Contains(b.last.Header.Get("WWW-Authenticate"), "stale=true") {
		t.Error(b.last.Header)
	}
}

func TestGuessingIsSlowedDown(t *testing.T) {
	b := newBench(t, registrar.Config{})
	for range 5 {
		b.want(register(1, radio), "401")
		b.want(register(1, radio, b.answer(radio, "guess", 1)), "403")
	}
	b.want(register(1, radio, b.challenged(1, radio)), "503")
	b.want(register(2, radio, b.challenged(2, radio)), "200")
}

func TestARegistrationLastsWhileItIsRefreshed(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, alice, token(alice, "a"), "Expires: 30"), "423")
	b.want(register(1, alice, token("later", "a")), "503")
	b.want(register(1, alice, token(alice, "a"), dataToken(alice, "a"), "Expires: 99999999999"), "200, up a mcptt, up a mcdata")
	if got := b.last.Header.Get("Contact"); got != "<sip:192.0.2.1>;expires=3600" {
		t.Error(got)
	}
	b.wait(50 * time.Minute)
	b.want(register(1, alice, "Call-ID: other"), "403/101")
	b.want(register(1, alice, "Contact: <sip:192.0.2.1>;expires=1200"), "200")
	if got := b.wait(1199*time.Second) + "|" + b.wait(time.Second); got != "|down a mcdata, down a mcptt" {
		t.Error(got)
	}
	if _, running := b.Deadline(); running || len(b.Bindings(alice)) > 0 {
		t.Error("something is left")
	}
}

func TestAClientThatStartsAgainIsNew(t *testing.T) {
	b := newBench(t, registrar.Config{})
	const instance = `Contact: <sip:device>;+sip.instance="<urn:uuid:1>"`
	b.want(register(1, alice, instance, token(alice, "a")), "200, up a mcptt")
	b.want(register(2, alice, instance, token(alice, "a")), "200") // it has only moved
	b.want(publish(1, alice, manual), "404/141")
	b.want(register(2, alice, instance, token(alice, "a"), "Call-ID: second"), "down a mcptt, 200, up a mcptt")
	b.want(register(2, alice, "Contact: <sip:device>", token(alice, "b")), "down a mcptt, 200, up b mcptt")
}

func TestUsersShareARadio(t *testing.T) {
	b := newBench(t, registrar.Config{SubscribersOnly: true})
	b.want(register(1, alice, token(alice, "a")), "403")
	b.want(register(1, radio, b.challenged(1, radio)), "200")
	b.want(publish(1, radio, manual), "404/141")
	b.want(publish(1, radio, token(alice, "a"), manual), "200, up a mcptt, settings a mcptt")
	b.want(publish(1, radio, dataToken(alice, "a"), manual), "200, up a mcdata, settings a mcdata")
	b.want(publish(1, radio, token(bob, "b"), manual), "down a mcdata, down a mcptt, 200, up b mcptt, settings b mcptt")
	b.want(publish(1, radio, token(bob, "b"), dataToken(alice, "a"), manual), "403/101")

	b.want(register(2, console, b.challenged(2, console)), "200, up sip:192.0.2.2 mcptt, up sip:192.0.2.2 mcdata")
	if len(b.last.Body) != 1 || !strings.Contains(string(b.last.Body[0].Data), "multiple-devices-ind") {
		t.Errorf("the second client of a user is told %v", b.last.Body)
	}
	b.dir.RemoveUser(bob)
	b.want(registrar.UserChanged{User: bob}, "down b mcptt, down sip:192.0.2.2 mcdata, down sip:192.0.2.2 mcptt")
	b.want(register(2, console, b.challenged(2, console)), "403/101")
}

func TestSettings(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, alice, token(alice, "a")), "200, up a mcptt")
	b.want(publish(1, alice), "400")
	b.want(publish(1, alice, manual, "Event: presence"), "489")
	b.want(publish(1, alice, manual, "Expires: 100"), "200, settings a mcptt")
	if got := b.Bindings(alice)[0].Settings(callsetup.ServiceMCPTT); got.ClientID != "a" || got.AnswerMode != callsetup.AnswerManual {
		t.Errorf("%+v", got)
	}
	match := "SIP-If-Match: " + b.last.Header.Get("SIP-ETag")
	b.want(publish(1, alice, match, "Expires: 200"), "200")
	b.want(publish(1, alice, match), "412")
	if got := b.wait(199*time.Second) + "|" + b.wait(time.Second); got != "|settings a mcptt" || b.Bindings(alice)[0].Settings(callsetup.ServiceMCPTT) != nil {
		t.Error(got)
	}
	b.want(publish(1, alice, "Expires: 0"), "200, down a mcptt")
}

func TestLimits(t *testing.T) {
	b := newBench(t, registrar.Config{MaxClientsPerUser: 2, MaxRegistrations: 3})
	b.want(register(1, alice, token(alice, "a")), "200, up a mcptt")
	b.want(register(2, alice, token(alice, "b")), "200, up b mcptt")
	b.want(register(3, alice, token(alice, "c")), "486/164")
	b.want(register(3, alice, dataToken(alice, "c")), "486/228")
	b.want(register(4, bob, token(bob, "d")), "200, up d mcptt")
	b.want(register(5, bob, token(bob, "e")), "503")
	b.want(register(4, bob, "Path: <sip:"+strings.Repeat("p", 3000)+">"), "400")
	b.want(register(4, bob, token(bob, strings.Repeat("d", 300))), "400")
	b.want(register(4, bob, token(strings.Repeat("t", 70000), "d")), "413")
	b.wait(2 * time.Minute)
	b.want(publish(1, alice, manual), "200, settings a mcptt")
	b.want(register(3, alice, token(alice, "c")), "down b mcptt, 200, up c mcptt") // the silent one gives way
}

func TestWhichWaysSpeakForARegistration(t *testing.T) {
	type way struct {
		connection uint64
		port, via  string
		tls        bool
	}
	for _, tc := range []struct {
		about, contact string
		first, later   way
		known          bool
	}{
		{"UDP, then another port", "", way{0, "1", "a", false}, way{0, "2", "a", false}, false},
		{"UDP, then a large request by TCP", "", way{0, "1", "a", false}, way{7, "1", "a", false}, true},
		{"a large REGISTER, then UDP through NAT", "", way{7, "1", "a", false}, way{0, "2", "a", false}, true},
		{"a large REGISTER, then a neighbour", "", way{7, "1", "a", false}, way{0, "2", "b", false}, false},
		{"TCP, then its own connection", ";transport=tcp", way{7, "1", "a", false}, way{7, "1", "a", false}, true},
		{"TCP, then another connection", ";transport=tcp", way{7, "1", "a", false}, way{8, "1", "a", false}, false},
		{"TLS, then UDP", "", way{7, "1", "a", true}, way{0, "1", "a", false}, false},
	} {
		by := func(w way, ev registrar.ReceiveRequest) registrar.ReceiveRequest {
			ev.From.Connection, ev.From.Addr, ev.From.TLS = w.connection, "192.0.2.1:"+w.port, w.tls
			ev.Request.Header.Set("Via", "SIP/2.0/UDP "+w.via)
			return ev
		}
		b := newBench(t, registrar.Config{})
		b.want(by(tc.first, register(1, alice, token(alice, "a"), "Contact: <sip:a"+tc.contact+">")), "200, up a mcptt")
		later := by(tc.later, from(1, callsetup.MethodInvite, alice))
		if binding, _ := b.Identify(b.now, later.Request, later.From); (binding != nil) != tc.known {
			t.Errorf("%s: known is %v", tc.about, binding != nil)
		}
	}
}

func TestAClaimCountsOnceAndOnlyVerified(t *testing.T) {
	b := newBench(t, registrar.Config{})
	outputs, _ := b.Handle(b.now, register(1, alice, token(alice, "a")))
	checked := registrar.Checked(outputs[0].(registrar.Check))
	_, early := b.Handle(b.now, checked)
	err := checked.Claim.Verify(b.now, nil, checkToken)
	b.want(checked, "200, up a mcptt")
	if _, again := b.Handle(b.now, checked); early == nil || again == nil || err != nil {
		t.Error(errors.Join(early, err, again))
	}
}

// Whatever comes, each request gets one response, ups and downs alternate, and all expires.
func FuzzRegistrar(f *testing.F) {
	f.Add([]byte{0, 1, 2, 9, 17, 33, 65, 130, 200, 255, 7, 7}, "Expires: 0")
	f.Add([]byte{4, 0, 12, 64, 5, 1, 6, 3, 20, 192}, `Authorization: Digest realm="example.org", nonce="AAAA", auts="`)
	f.Add([]byte{0, 0, 8, 128, 24, 128}, "Contact: *")
	f.Fuzz(func(t *testing.T, script []byte, line string) {
		b, up := newBench(t, registrar.Config{MaxClientsPerUser: 2, MaxRegistrations: 4}), map[string]bool{}
		tally := func(transcript string) (responses int) {
			for _, m := range regexp.MustCompile(`(up|down) (\S+ mc(?:ptt|data))|\b[2-5]\d\d\b(?:/\d+)?`).FindAllStringSubmatch(transcript, -1) {
				if m[1] == "" {
					responses++
				} else if up[m[2]] == (m[1] == "up") {
					t.Fatalf("%s twice", m[0])
				}
				up[m[2]] = m[1] == "up"
			}
			return responses
		}
		if strings.HasPrefix(line, "application/") { // its client ID could be any text
			line = "X-Body: " + line
		}
		for i := 0; i+1 < min(len(script), 60); i += 2 {
			x, y := script[i], script[i+1]
			user := []string{alice, bob}[x>>2&1]
			id := fmt.Sprint(user[4:5], y>>4&3)
			lines := []string{token(user, id), dataToken(user, id), manual, line, "Expires: 0", "Call-ID: other", "From: <sip:core>", "P-Asserted-Identity: <" + radio + ">"}
			var chosen []string
			for bit, line := range lines {
				if (uint(x)>>3|uint(y&7)<<5^1)>>bit&1 != 0 {
					chosen = append(chosen, line)
				}
			}
			ev := from(int(y>>6), []callsetup.Method{callsetup.MethodRegister, callsetup.MethodPublish}[x&1], user, chosen...)
			ev.From.Peer = x&2 != 0
			if transcript := b.run(ev); tally(transcript) != 1 {
				t.Fatalf("%v gives %q", ev.Request, transcript)
			}
			tally(b.wait(time.Duration(y&8) * time.Minute))
		}
		tally(b.wait(1 << 62))
		for client, still := range up {
			if still {
				t.Errorf("%s stays for ever", client)
			}
		}
	})
}

package registration_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

type bench struct {
	testing.TB
	*registration.Machine
	now  time.Time
	sent callsetup.SendRequest
}

func newBench(t testing.TB, cfg registration.Config) *bench {
	cfg.User, cfg.ClientID, cfg.Server, cfg.Contact = "sip:a@example.org", "urn:uuid:1", "sip:mcptt@example.org", "sip:192.0.2.1"
	cfg.Rand = bytes.NewReader(bytes.Repeat([]byte{255}, 1000)) // the longest waits
	m, err := registration.NewMachine(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return &bench{TB: t, Machine: m, now: time.Unix(1e9, 0)}
}

func (b *bench) run(ev registration.Event) string {
	outputs, err := b.Handle(b.now, ev)
	if err != nil {
		return "error"
	}
	var lines []string
	for _, o := range outputs {
		line := strings.TrimPrefix(fmt.Sprintf("%T", o), "registration.")
		switch o := o.(type) {
		case registration.SendSIP:
			b.sent = o.Output.(callsetup.SendRequest)
			line = fmt.Sprint(b.sent.Request.Method, " ", b.sent.Request.URI, " ", b.sent.Request.Header.Get("Expires"))
			for _, p := range b.sent.Request.Body {
				for _, word := range []string{"access-token", "request-uri", "automatic", "manual"} {
					if bytes.Contains(p.Data, []byte(word)) {
						line += " " + word
					}
				}
			}
			line = strings.TrimSpace(strings.NewReplacer("sip:", "", "@example.org", "", " 4294967295", "").Replace(line) + " " + b.sent.Request.Header.Get("SIP-If-Match"))
		case registration.NeedToken:
			line += fmt.Sprintf("{%v}", o.Refused)
		case registration.Failed:
			if line += " " + o.During.String(); !o.RetryAt.IsZero() {
				line += " " + o.RetryAt.Sub(b.now).String()
			}
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, ", ")
}

func (b *bench) want(ev registration.Event, want string) {
	b.Helper()
	if got := b.run(ev); got != want {
		b.Fatalf("got %q, want %q", got, want)
	}
}

func response(status int, headers ...string) *callsetup.Response {
	res := &callsetup.Response{Status: status}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		res.Header.Add(name, value)
	}
	return res
}

func (b *bench) answer(status int, headers ...string) registration.Event {
	return registration.ReceiveSIP{Event: callsetup.ReceiveResponse{ID: b.sent.ID, Response: response(status, headers...)}}
}

// after checks the deadline, and goes there.
func (b *bench) after(d time.Duration) registration.Event {
	b.Helper()
	if at, ok := b.Deadline(); !ok || at.Sub(b.now) != d {
		b.Fatalf("the deadline is in %v (%v), want %v", at.Sub(b.now), ok, d)
	}
	b.now = b.now.Add(d)
	return registration.Tick{}
}

var token = registration.Token{AccessToken: "t"}

const firstRegister = "REGISTER example.org 600000 access-token"

func (b *bench) getReady(granted ...string) {
	b.Helper()
	b.want(token, firstRegister)
	b.want(b.answer(200, granted...), "PUBLISH mcptt request-uri automatic")
	b.want(b.answer(200, "SIP-ETag: e1"), "Published, Authorized")
}

func readyBench(t *testing.T, cfg registration.Config, granted ...string) *bench {
	t.Helper()
	b := newBench(t, cfg)
	b.want(registration.Start{}, "NeedToken{false}")
	b.getReady(granted...)
	return b
}

func TestFromStartToStop(t *testing.T) {
	b := readyBench(t, registration.Config{})
	b.want(registration.Start{}, "error")
	b.want(b.after(24*time.Second), "PUBLISH mcptt e1")
	b.want(registration.SetSettings{Settings: callsetup.ClientSettings{AnswerMode: callsetup.AnswerManual}}, "")
	b.want(b.answer(200, "SIP-ETag: e2"), "PUBLISH mcptt request-uri manual e2")
	b.want(b.answer(200, "SIP-ETag: e3", "Expires: 20"), "Published")
	b.want(b.after(10*time.Second), "PUBLISH mcptt e3")
	b.want(b.answer(200, "SIP-ETag: e4"), "")
	b.want(registration.Stop{}, "PUBLISH mcptt 0 e4")
	b.want(b.answer(408), "REGISTER example.org 0")
	b.want(b.answer(200), "Stopped")
}

func TestTheRegistrationIsRefreshedInTime(t *testing.T) {
	for granted, wait := range map[string]time.Duration{
		"Expires: 100":                          50 * time.Second,
		"Contact: <sip:192.0.2.1>;expires=3600": 3000 * time.Second,
		"Contact: <sip:other>;expires=10, <sip:192.0.2.1>;expires=1200":                      600 * time.Second,
		`Contact: <sip:other>;expires=10, <sip:nat>;+sip.instance="<urn:uuid:1>";expires=80`: 40 * time.Second,
		"Contact: <sip:other>;expires=500, <sip:rewritten>;expires=60":                       30 * time.Second,
		"Expires: 0": time.Second,
	} {
		b := readyBench(t, registration.Config{KeepAlive: -1}, granted)
		b.want(b.after(wait), "REGISTER example.org 600000")
	}
}

func TestAFirstAttemptWaitsForAServerThatIsAboutToBeReady(t *testing.T) {
	b := newBench(t, registration.Config{})
	for range 2 {
		b.want(registration.Start{}, "NeedToken{false}")
		for range 3 {
			b.want(token, firstRegister)
			b.want(b.answer(503, "Retry-After: 1"), "")
			b.want(b.after(time.Second), "NeedToken{false}")
		}
		b.want(token, firstRegister)
		b.want(b.answer(503, "Retry-After: 1"), "Failed registering")
	}
}

func TestAFirstAttemptIsNotRepeated(t *testing.T) {
	b := newBench(t, registration.Config{Lifetime: time.Minute})
	b.want(registration.Start{}, "NeedToken{false}")
	b.want(token, "REGISTER example.org 60 access-token")
	b.want(b.answer(423, "Min-Expires: 300"), "REGISTER example.org 300 access-token")
	b.want(b.answer(423, "Min-Expires: 300"), "Failed registering")
	if _, running := b.Deadline(); running || b.State() != registration.Offline {
		t.Error(b.State())
	}
}

func TestTheTokenGoesInThePublishIfItMust(t *testing.T) {
	b := newBench(t, registration.Config{DataUser: "sip:d@example.org", DataServer: "sip:mcdata@example.org"})
	b.run(registration.Start{})
	b.want(token, firstRegister+" access-token")
	b.want(b.answer(200), "PUBLISH mcptt request-uri automatic")
	b.want(b.answer(404), "PUBLISH mcptt access-token automatic")
	b.want(b.answer(200), "Published, PUBLISH mcdata request-uri automatic")
	b.want(b.answer(404), "PUBLISH mcdata access-token automatic")
	b.want(b.answer(403), "Authorized") // for speech alone

	b = newBench(t, registration.Config{Registered: true})
	b.run(registration.Start{})
	b.want(token, "PUBLISH mcptt access-token automatic")
	b.want(b.answer(200, "SIP-ETag: e"), "Published, Authorized")
	b.want(registration.Stop{}, "PUBLISH mcptt 0 e")
	b.want(b.answer(200), "Stopped")
}

func TestSignsOfBeingForgottenAreChecked(t *testing.T) {
	unknown := response(404, `Warning: 399 h "141 unknown"`)
	for _, sign := range []*callsetup.Response{response(412), response(481), response(408), response(500), unknown} {
		b := readyBench(t, registration.Config{})
		b.now = b.now.Add(5 * time.Second)
		b.want(registration.Observed{Response: response(404)}, "")
		b.want(registration.Observed{Response: sign}, "PUBLISH mcptt e1")
		b.want(b.answer(200, "SIP-ETag: e2"), "")
		b.want(registration.Observed{Response: sign}, "")
		b.want(b.after(2*time.Second), "PUBLISH mcptt e2")
		b.want(b.answer(412), "Failed ready 1s")
		b.want(b.after(time.Second), "NeedToken{false}")
		b.getReady()
	}
}

func TestBackOffsGiveWayToUrgency(t *testing.T) {
	pressed, down := false, registration.Token{Err: errors.New("down")}
	b := readyBench(t, registration.Config{Pressed: func() bool { return pressed }})
	b.now = b.now.Add(time.Second)
	b.want(registration.Lost{Now: true}, "Failed ready 0s")
	b.want(b.after(0), "NeedToken{false}")
	b.want(down, "Failed preparing 500ms") // not in a tight loop
	b.run(b.after(500 * time.Millisecond))
	b.now = b.now.Add(time.Minute)
	b.want(down, "Failed preparing 4s")
	b.run(b.after(4 * time.Second))
	b.want(down, "Failed preparing 8s")
	b.now, pressed = b.now.Add(time.Second), true
	b.want(registration.Hurry{}, "")
	b.want(b.after(0), "NeedToken{false}")
	b.now = b.now.Add(time.Minute)
	b.want(down, "Failed preparing 4s")
}

func TestBackingOff(t *testing.T) {
	b, lost := readyBench(t, registration.Config{KeepAlive: -1}), registration.Lost{Cause: errors.New("dropped")}
	stale := b.answer(200)
	b.want(lost, "Failed ready 1s")
	b.want(stale, "")
	wait := time.Second
	for _, seconds := range []time.Duration{2, 4, 8, 16, 24, 24} {
		b.want(b.after(wait), "NeedToken{false}")
		wait = seconds * time.Second
		b.want(registration.Token{Err: errors.New("down")}, "Failed preparing "+wait.String())
	}
	b.run(b.after(wait))
	b.want(token, firstRegister)
	b.want(b.answer(503, "Retry-After: 90;duration=5"), "Failed registering 1m54s")
	b.run(b.after(114 * time.Second))
	b.want(token, firstRegister)
	b.want(b.answer(403), "Failed registering 24s")
	b.want(b.after(24*time.Second), "NeedToken{true}")
	b.getReady()
	b.want(lost, "Failed ready 24s") // it did not last
	b.run(b.after(24 * time.Second))
	b.getReady()
	b.now = b.now.Add(time.Minute)
	b.want(lost, "Failed ready 1s")
}

// Whatever happens, a machine that has been ready has a request under way, waits for a
// token or has a deadline, until it is stopped.
func FuzzMachine(f *testing.F) {
	f.Add([]byte{0, 1, 2, 2, 2, 8, 3, 8, 1, 2, 4, 5, 6, 7, 2, 2}, "Expires: 0")
	f.Add([]byte{0, 1, 13, 2, 23, 33, 9}, "Min-Expires: 700000")
	f.Fuzz(func(t *testing.T, script []byte, header string) {
		b := newBench(t, registration.Config{DataUser: "sip:d@example.org", DataServer: "sip:mcdata@example.org"})
		var answered callsetup.ID
		for _, x := range script[:min(len(script), 200)] {
			status := []int{403, 423, 404, 412, 503}[x/10%5]
			ev := []registration.Event{
				registration.Start{}, token, b.answer(200, header), b.answer(status, header), registration.Lost{},
				registration.Observed{Response: response(status)}, registration.SetSettings{}, registration.Stop{}, registration.Tick{}, registration.Token{},
			}[x%10]
			if at, running := b.Deadline(); x%10 == 8 && running && at.After(b.now) {
				b.now = at
			} else if x%10 == 2 || x%10 == 3 {
				answered = b.sent.ID
			}
			b.run(ev)
			if _, running := b.Deadline(); !running && b.sent.ID == answered && b.State() != registration.Offline && b.State() != registration.Preparing {
				t.Fatalf("stuck in %v", b.State())
			}
		}
	})
}

func TestTheDigestOfRFC2617(t *testing.T) {
	req := &callsetup.Request{Method: "GET", URI: "/dir/index.html"}
	challenge := `Digest realm="testrealm@host.com", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093", opaque="5ccc"`
	c := registration.Credentials{PrivateID: "Mufasa", Password: "Circle Of Life"}
	res := response(407, "Proxy-Authenticate: Basic realm=x", "Proxy-Authenticate: "+challenge)
	field, err := c.Answer(rand.Reader, req, res)
	// Without qop: MD5 of the RFC's H(A1), the nonce and its H(A2).
	if err != nil || field.Name != "Proxy-Authorization" || !strings.Contains(field.Value, `response="670fd8c2df070c60b045671b8b24ff02"`) {
		t.Fatal(field, err)
	}
	req.Header = append(req.Header, field)
	if _, err := c.Answer(rand.Reader, req, res); !errors.Is(err, registration.ErrCredentials) {
		t.Errorf("a refused answer is given again: %v", err)
	}
	if _, err := c.Answer(rand.Reader, req, response(407, "Proxy-Authenticate: "+challenge+", stale=true")); err != nil {
		t.Errorf("a stale nonce: %v", err)
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(`Digest realm="r", nonce="n", qop="auth-int, auth", algorithm=SHA-256`)
	f.Add(`Digest realm="r", nonce="` + strings.Repeat("A", 43) + `=", algorithm=AKAv1-MD5`)
	f.Fuzz(func(t *testing.T, challenge string) {
		c := registration.Credentials{PrivateID: "a", Password: "the\x00password", SIM: &aka.SoftSIM{}}
		field, err := c.Answer(rand.Reader, &callsetup.Request{Method: callsetup.MethodRegister, URI: "sip:a"}, response(401, "WWW-Authenticate: "+challenge))
		if err != nil && !errors.Is(err, registration.ErrCredentials) || strings.Contains(field.Value, c.Password) && !strings.Contains(challenge, "password") {
			t.Error(field, err)
		}
	})
}

func TestAnUploadHoldsItsRequestBack(t *testing.T) {
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms.example.org", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	b := newBench(t, registration.Config{})
	ring := keytest.Must(issuer.Keyring(rand.Reader, b.now, "sip:a@example.org", "sip:mcptt@example.org"))
	csk := keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK))
	begin := func() *registration.Upload {
		b.run(registration.Start{})
		return keytest.Must(b.Handle(b.now, registration.Token{AccessToken: "t", Protected: true}))[0].(*registration.Upload)
	}
	b.want(begin().Run(rand.Reader, b.now, csk, nil), "Failed registering")

	abandoned := begin()
	b.want(registration.Stop{}, "Stopped")
	upload := begin()
	b.want(registration.Prepared{Upload: upload}, "error")
	b.want(abandoned.Run(rand.Reader, b.now, csk, ring), "")
	b.want(upload.Run(rand.Reader, b.now, csk, ring), "REGISTER example.org 600000 access-token")
	part, _ := b.sent.Request.Body.Find(mikey.ContentType)
	opened, err := ring.Open(keytest.Must(mikey.Unwrap(part.Data)), "sip:a@example.org")
	if err != nil || !bytes.Equal(opened.Key.Secret, csk.Secret) {
		t.Errorf("the REGISTER does not carry the CSK: %v", err)
	}
}

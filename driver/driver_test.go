package driver_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

// A puppet is a machine that does what it is told: a list of outputs as an event comes back as its outputs,
// a function is called, and each SIP event is noted.
type puppet struct {
	*driver.Driver[any, any]
	t             *testing.T
	loop          driver.Loop
	lastID        callsetup.ID
	ignoresCancel bool
	heard         []string
}

func newPuppet(t *testing.T, cfg driver.Config) *puppet {
	p := &puppet{t: t}
	cfg.Loop = &p.loop
	p.Driver = driver.New(cfg, puppetMachine{p}, func(o any) { o.(func())() })
	return p
}

type puppetMachine struct{ *puppet }

func (m puppetMachine) NewSIPID() callsetup.ID    { m.lastID++; return m.lastID }
func (puppetMachine) Deadline() (time.Time, bool) { return time.Time{}, false }

func (m puppetMachine) FromSIP(ev callsetup.Event) (any, bool) {
	_, isCancel := ev.(callsetup.ReceiveCancel)
	return ev, !isCancel || !m.ignoresCancel
}

func (puppetMachine) ToSIP(o any) callsetup.Output {
	sip, _ := o.(callsetup.Output)
	return sip
}

func (m puppetMachine) Handle(_ time.Time, ev any) ([]any, error) {
	switch ev := ev.(type) {
	case []any:
		return ev, nil
	case func():
		ev()
	case callsetup.ReceiveRequest:
		m.note("%v %d in %d%s", ev.Request.Method, ev.ID, ev.Dialog, ev.From.User)
	case callsetup.ReceiveResponse:
		m.note("%d to %d", ev.Response.Status, ev.ID)
	case callsetup.ReceiveCancel:
		m.note("cancelled %d", ev.ID)
	case callsetup.ReceiveAck:
		m.note("ACK in %d", ev.Dialog)
	case callsetup.DialogEnded:
		m.note("ended %d", ev.Dialog)
	}
	return nil, nil
}

func (p *puppet) note(format string, args ...any) {
	p.heard = append(p.heard, fmt.Sprintf(format, args...))
}

func (p *puppet) emit(outputs ...any) {
	p.Post(outputs)
	synctest.Wait()
}

func (p *puppet) want(heard string) {
	p.t.Helper()
	synctest.Wait()
	if got := strings.Join(p.heard, ", "); got != heard {
		p.t.Fatalf("the machine has heard %q, want %q", got, heard)
	}
	p.heard = nil
}

func request(m callsetup.Method) *callsetup.Request { return &callsetup.Request{Method: m} }

func respond(id callsetup.ID, status int) callsetup.SendResponse {
	return callsetup.SendResponse{ID: id, Response: &callsetup.Response{Status: status}}
}

// inCall returns two machines with a session, which the caller knows as 100 and the callee as 1.
func inCall(t *testing.T) (caller, callee *puppet) {
	near, far := connect(alice, bob)
	caller, callee = newPuppet(t, driver.Config{Stack: near}), newPuppet(t, driver.Config{Stack: far})
	far.onRequest = func(in driver.Incoming) { callee.ServeFrom(in, directory.Client{User: " from Alice"}) }
	caller.emit(callsetup.OpenDialog{Dialog: 100, Request: request(callsetup.MethodInvite)})
	callee.emit(respond(1, 200))
	caller.want("200 to 100")
	callee.want("INVITE 1 in 0 from Alice, ACK in 1")
	return caller, callee
}

func TestACancelEndsAReinviteOnlyForAMachineThatCanUndoIt(t *testing.T) {
	for ignores, want := range map[bool][2]string{false: {"487 to 101", "cancelled 2"}, true: {"200 to 101", "ACK in 1"}} {
		synctest.Test(t, func(t *testing.T) {
			caller, callee := inCall(t)
			callee.ignoresCancel = ignores
			caller.emit(callsetup.SendRequest{ID: 101, Dialog: 100, Request: request(callsetup.MethodInvite), Rings: true})
			callee.emit(respond(2, 180))
			caller.want("180 to 101")
			callee.want("INVITE 2 in 1 from Alice")
			caller.emit(callsetup.CancelRequest{ID: 101})
			callee.emit(respond(2, 200))
			caller.want(want[0])
			callee.want(want[1])
		})
	}
}

func TestAByeCanBeAnsweredAfterItsDialogHasGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		caller, callee := inCall(t)
		caller.emit(callsetup.SendRequest{ID: 101, Dialog: 100, Request: request(callsetup.MethodBye)})
		callee.want("BYE 2 in 1 from Alice, ended 1")
		callee.emit(respond(2, 200))
		caller.emit(callsetup.SendRequest{ID: 102, Dialog: 100, Request: request(callsetup.MethodInfo)})
		caller.want("ended 100, 200 to 101, 481 to 102")
	})
}

func TestEndDialogSendsAByeUnlessSilent(t *testing.T) {
	for silent, want := range map[bool]string{false: "BYE 2 in 1 from Alice, ended 1", true: ""} {
		synctest.Test(t, func(t *testing.T) {
			caller, callee := inCall(t)
			caller.emit(callsetup.EndDialog{Dialog: 100, Silent: silent})
			caller.want("ended 100")
			callee.want(want)
		})
	}
}

func TestASubscribeOpensItsDialogOnlyWithA2xx(t *testing.T) {
	for status, opens := range map[int]bool{200: true, 403: false} {
		synctest.Test(t, func(t *testing.T) {
			caller, callee := inCall(t)
			caller.emit(callsetup.OpenDialog{Dialog: 101, Request: request(callsetup.MethodSubscribe)})
			early := callee.Dialog(2)
			callee.emit(respond(2, status))
			callee.want("SUBSCRIBE 2 in 0 from Alice")
			if early != nil || (callee.Dialog(2) != nil) != opens {
				t.Errorf("with %d, the dialog is %v before and %v after", status, early, callee.Dialog(2))
			}
		})
	}
}

func TestAClientThatIsGoneGives480(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var answered []int
		p := newPuppet(t, driver.Config{
			Route:    func(directory.Client) driver.Stack { return nil },
			Answered: func(_ *callsetup.Request, res *callsetup.Response) { answered = append(answered, res.Status) },
		})
		message := request(callsetup.MethodMessage)
		p.emit(callsetup.SendRequest{ID: 1, Request: message}, callsetup.SendRequest{Request: message},
			callsetup.OpenDialog{Dialog: 2, Request: request(callsetup.MethodInvite)})
		p.want("480 to 1, 480 to 2, ended 2")
		if !slices.Equal(answered, []int{480, 480, 480}) {
			t.Errorf("Answered has heard %v", answered)
		}
	})
}

func TestOutputsKeepTheirOrderWhenAMachineIsReentered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPuppet(t, driver.Config{})
		say := func(word string) func() { return func() { p.note("%s", word) } }
		p.emit(func() {
			p.Tell(say("told"))
			p.note("%v", p.Handle([]any{say("third")}))
		}, say("second"))
		p.want("<nil>, second, third, told")

		p.Post(func() {
			p.Tell(say("told"))
			p.note("%v", errors.Is(p.Handle(say("never")), driver.ErrReentered))
		})
		p.want("true, told")
	})
}

// A received is a request that keeps its final response.
type received struct {
	driver.Incoming
	req *callsetup.Request
	res *callsetup.Response
}

func (r *received) Request() *callsetup.Request     { return r.req }
func (r *received) Respond(res *callsetup.Response) { r.res = res }

func TestRequestsAreRefusedWhileTheLoopIsFarBehind(t *testing.T) {
	p := newPuppet(t, driver.Config{})
	p.loop.Do(func() {
		defer p.loop.Close()
		for i := range 4097 {
			in := &received{req: request(callsetup.MethodMessage)}
			p.Serve(in)
			if refused := in.res != nil && in.res.Status == 503; refused != (i == 4096) {
				t.Fatalf("request %d gets %v", i, in.res)
			}
		}
		bye := &received{req: request(callsetup.MethodBye)}
		p.Serve(bye)
		if bye.res != nil {
			t.Errorf("a BYE gets %v", bye.res)
		}
	})
}

func TestAnAlarmRingsAtItsLastDeadlineUntilTheLoopCloses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loop driver.Loop
		var rang []time.Duration
		start := time.Now()
		alarm := loop.NewAlarm(func() { rang = append(rang, time.Since(start)) })
		for _, settings := range [][]time.Duration{{1, 5}, {18, 12}, {25, 0}} {
			for _, at := range settings {
				loop.Do(func() { alarm.Set(start.Add(at*time.Second), at != 0) })
			}
			time.Sleep(10 * time.Second)
		}
		loop.Do(func() {
			alarm.Set(time.Now(), true)
			loop.Close()
		})
		loop.Post(func() { rang = nil })
		time.Sleep(time.Second)
		loop.Do(func() {
			if !slices.Equal(rang, []time.Duration{5 * time.Second, 12 * time.Second}) {
				t.Errorf("it rang after %v", rang)
			}
		})
	})
}

func TestProtectionRefusesWhatItCannotVerifyOrSeal(t *testing.T) {
	info := callsetup.Body{{ContentType: mcpttinfo.ContentType, Data: keytest.Must((&mcpttinfo.Info{RequestURI: fire}).Marshal())}}
	protection := &callsetup.Protection{Key: keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK)), User: alice}
	hop := driver.Protect(nil, "example.org", func(callsetup.Body) *callsetup.Protection { return protection })

	unsigned := &received{req: &callsetup.Request{Method: callsetup.MethodMessage, Body: info}}
	_, ok := hop.Admit(unsigned)
	if ok || unsigned.res.Status != 403 || !strings.HasPrefix(unsigned.res.Header.Get("Warning"), `399 example.org "139 `) {
		t.Errorf("an unsigned MESSAGE gets %+v", unsigned.res)
	}
	bye, ok := hop.Admit(&received{req: &callsetup.Request{Method: callsetup.MethodBye, Body: info}})
	if !ok || len(bye.Request().Body) > 0 {
		t.Error("an unsigned BYE must pass, without its body")
	}

	protection.Key.Secret = nil
	synctest.Test(t, func(t *testing.T) {
		p := newPuppet(t, driver.Config{Stack: hop})
		p.emit(callsetup.OpenDialog{Dialog: 1, Request: &callsetup.Request{Method: callsetup.MethodInvite, Body: info}})
		p.want("503 to 1, ended 1")
	})
}

func TestFetchAsksWithTheTokenAndTheVersionInForce(t *testing.T) {
	var got string
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		got = fmt.Sprint(r.Header["Authorization"], r.Header["Accept"], r.Header["If-None-Match"])
		_, _ = w.Write(make([]byte, 32<<20+1))
	}))
	defer server.Close()
	f := &documents.Fetch{URL: server.URL, Accept: "a/b", IfNoneMatch: `"7"`}
	fetched := driver.Fetch(t.Context(), server.Client(), "secret", f).(documents.Fetched)
	if got != `[Bearer secret] [a/b] ["7"]` || fetched.Err == nil || !strings.Contains(fetched.Err.Error(), "larger than") {
		t.Errorf("asked with %s, and got %v", got, fetched.Err)
	}
}

package fuzzer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// An Opener makes a [Target] of what a target file describes. If that has a program, it starts it afresh each time.
type Opener struct {
	File       *target.Target
	Client     bool // and not the server
	Protected  bool
	OtherHosts []netip.Addr
	Program    line.Launcher // in place of the file's
	Person     *line.Person  // switches a client on, if there is no program
}

// Open fits [Config.Open].
func (o Opener) Open(ctx context.Context) (*Target, error) {
	t := &Target{Local: o.File.Tester.Address, Network: &System{Local: o.File.Tester.Address}, Protected: o.Protected,
		OtherHosts: o.OtherHosts}
	site := o.File.Server
	if o.Client || len(o.File.User.Program) > 0 {
		if err := o.preamble(ctx, t, func(r *sim.Run) {
			if o.Client {
				t.adoptClient(r)
			} else {
				site = cases.StartServer(r)
			}
		}); err != nil || o.Client {
			return t, err
		}
	}
	err := t.logInUsers(ctx, site.WithDefaults(), o.File.Has(target.MCData))
	if err != nil && t.Close != nil {
		t.Close()
	}
	return t, err
}

// preamble plays one of the conformance cases', and keeps its run going until the target is closed.
func (o Opener) preamble(ctx context.Context, t *Target, steps func(*sim.Run)) error {
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, end)() // from then on, the session ends it in order
	setup, log := sim.Setup{Target: o.File, Protected: o.Protected, Program: o.Program, Person: o.Person, MaySend: o.maySend}, new(lastWords)
	if user := o.File.User; o.Program == nil && len(user.Program) > 0 {
		setup.Program = line.Command(user.Program, user.Folder, log)
	}
	ready, closed, outcome := make(chan *line.Program), make(chan struct{}), make(chan *sim.Outcome)
	go func() {
		defer end()
		outcome <- sim.Play(life, setup, 0, func(r *sim.Run) {
			steps(r)
			ready <- r.UserProgram()
			<-closed
			r.NotApplicable("the fuzzer has judged it")
		})
	}()
	select {
	case failed := <-outcome:
		reason := failed.Reason
		if n := len(failed.Failures); n > 0 {
			reason = "expected " + failed.Failures[n-1].Expected + "; came " + failed.Failures[n-1].Came
		}
		return fmt.Errorf("the target did not start: %s%v", reason, log)
	case program := <-ready:
		t.Close = func() {
			close(closed)
			<-outcome
		}
		if program != nil {
			t.useProgram(program, log)
		}
		return nil
	}
}

// maySend keeps the preamble too from the hosts that only a client's Contact names. This machine is the user's own.
func (o Opener) maySend(address string) error {
	to, err := resolve(context.Background(), address)
	if err != nil || address == o.File.Client.SIP || to.Addr() == o.File.Tester.Address || slices.Contains(o.OtherHosts, to.Addr()) {
		return err
	}
	return fmt.Errorf("the client's Contact names %v, %w", to.Addr(), errStranger)
}

func (t *Target) adoptClient(r *sim.Run) {
	c := cases.StartClient(r)
	r.Must(r.MaySend(c.Server.Remote))
	var err error
	t.SIP, err = resolve(r.Context(), c.Server.Remote)
	r.Must(err)
	t.Server, t.Group, t.Transport = c.PSI, c.Group, target.BySize
	t.Users = [2]User{
		{ID: c.User, PublicID: r.Target.Client.PublicID, ClientID: r.Target.Client.ClientID, Keys: r.Keyring(c.User)},
		{ID: c.Peer, Keys: r.Keyring(c.Peer)},
	}
	t.Client = &Client{Contact: c.Contact, CSK: c.CSK, GMK: c.GMK, ServerKeys: r.Keyring(c.PSI), TakeSIP: c.Server.Divert}
}

func (t *Target) useProgram(program *line.Program, log *lastWords) {
	t.Stopped = func() error {
		program.Forget() // nothing reads the indications, and they must not pile up
		if err := program.Err(); err != nil {
			return errors.New(err.Error() + log.String())
		}
		return nil
	}
	if t.Client != nil {
		t.Client.Ask = program.Ask
	}
}

// lastWords keeps the end of what a program has written to standard error or, of a Go panic, its start.
type lastWords struct {
	mu   sync.Mutex
	text string
}

func (w *lastWords) Write(data []byte) (int, error) {
	const most = 1500
	w.mu.Lock()
	defer w.mu.Unlock()
	w.text += string(data)
	if start := max(strings.Index(w.text, "panic: "), strings.Index(w.text, "fatal error: ")); start >= 0 {
		w.text = w.text[start:min(len(w.text), start+most)]
	} else {
		w.text = w.text[max(0, len(w.text)-most):]
	}
	return len(data), nil
}

func (w *lastWords) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.TrimRight("\n"+w.text, "\n")
}

package driver

import (
	"errors"
	"log/slog"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// ErrReentered is the error for a [Driver.Handle] from inside a function that the machine itself has called.
var ErrReentered = errors.New("driver: the machine is handling another event")

// Config says where machines run. One value serves all the drivers of a client or a server.
// Loop is required, and so is either Stack or Route.
type Config struct {
	Loop  *Loop
	Stack Stack
	// Route takes the place of Stack at a server. It returns the way to a client, which fills in the
	// Request-URI and To, or nil if the client is gone: the machine then gets a 480.
	Route func(directory.Client) Stack
	// InLoop promises that the stack calls [Driver.Serve] and all callbacks in the loop, and never from
	// inside one of its own methods. They then take effect at once, and are not posted.
	InLoop bool
	// Answered, if set, hears each final response, also those that the machine does not want.
	Answered func(*callsetup.Request, *callsetup.Response)
	// Failed gets the machine's error for an event whose sender does not wait. Nil logs it with slog.
	Failed func(error)
}

// A Driver runs one machine on a SIP stack. Post, Serve and ServeFrom may be called from
// anywhere. The other methods, and the machine's own, must be called in the loop, where the driver
// also calls all the functions that it is given. Set the fields before the first event.
type Driver[E, O any] struct {
	// Annotate, if set, adds to the machine's ReceiveRequest what SIP does not say: the ports
	// for a call, or where a REGISTER came from.
	Annotate func(ev E, in Incoming) E
	// Before, if set, runs before the machine gets an event, and After once the outputs are carried out.
	Before, After func()

	cfg      Config
	machine  callsetup.Machine[E, O]
	onOutput func(O)
	alarm    *Alarm

	requests map[callsetup.ID]*request // until their final response
	dialogs  map[callsetup.ID]*dialog
	ringing  map[callsetup.ID]func() // cancels a re-INVITE that rings

	handling, carrying bool
	events             []item[E]
	outputs            []item[O]
	inHand             *request
}

// An item is an event or an output that waits its turn, and the request that it is about, if any.
type item[T any] struct {
	value T
	about *request
}

// New returns a driver for a machine. onOutput gets, in order, each output that is not for the SIP stack.
func New[E, O any](cfg Config, machine callsetup.Machine[E, O], onOutput func(O)) *Driver[E, O] {
	if cfg.Failed == nil {
		cfg.Failed = func(err error) { slog.Error("a machine has refused an event", "error", err) }
	}
	d := &Driver[E, O]{
		cfg: cfg, machine: machine, onOutput: onOutput,
		requests: map[callsetup.ID]*request{}, dialogs: map[callsetup.ID]*dialog{}, ringing: map[callsetup.ID]func(){},
	}
	d.alarm = cfg.Loop.NewAlarm(func() { d.tellSIP(callsetup.Tick{}) })
	return d
}

// Post hands the machine an event soon, from any goroutine or from the loop. An error goes to [Config.Failed].
func (d *Driver[E, O]) Post(ev E) { d.cfg.Loop.Post(func() { d.Tell(ev) }) }

// Tell hands the machine an event: at once, or else as soon as the driver is done with the one
// in hand. An error goes to [Config.Failed].
func (d *Driver[E, O]) Tell(ev E) { d.tell(item[E]{value: ev}) }

// Resume is [Driver.Tell] for an event that continues a request, for a machine that gives requests no ID.
func (d *Driver[E, O]) Resume(in Incoming, ev E) { d.tell(item[E]{ev, &request{Incoming: in}}) }

// Handle hands the machine an event at once, and returns its error. The outputs are carried out before
// Handle returns, unless earlier ones are being carried out: then they follow those.
func (d *Driver[E, O]) Handle(ev E) error {
	if d.handling {
		return ErrReentered
	}
	return d.step(item[E]{value: ev})
}

// InHand returns the request that has led to the output being carried out, or nil.
func (d *Driver[E, O]) InHand() Incoming {
	if d.inHand == nil {
		return nil
	}
	return d.inHand.Incoming
}

// CarryOut acts on outputs that a wrapper around the machine has held back.
func (d *Driver[E, O]) CarryOut(outputs []O) { d.carryOut(outputs, nil) }

func (d *Driver[E, O]) tellSIP(sip callsetup.Event) bool {
	ev, wanted := d.machine.FromSIP(sip)
	if wanted {
		d.Tell(ev)
	}
	return wanted
}

func (d *Driver[E, O]) tell(ev item[E]) {
	if d.handling || d.carrying {
		d.events = append(d.events, ev)
		return
	}
	err := d.step(ev)
	if err != nil {
		d.cfg.Failed(err)
	}
}

func (d *Driver[E, O]) step(ev item[E]) error {
	if d.Before != nil {
		d.Before()
	}
	d.handling = true
	outputs, err := d.machine.Handle(time.Now(), ev.value)
	d.handling = false
	d.alarm.Set(d.machine.Deadline())
	d.carryOut(outputs, ev.about)
	return err
}

// carryOut keeps all outputs in the order in which the machine gave them, or NOTIFYs could overtake each other.
func (d *Driver[E, O]) carryOut(outputs []O, about *request) {
	for _, o := range outputs {
		d.outputs = append(d.outputs, item[O]{o, about})
	}
	if d.handling || d.carrying {
		return
	}
	d.carrying = true
	for i := 0; i < len(d.outputs); i++ { // it may grow meanwhile
		o := d.outputs[i]
		d.inHand = o.about
		if sip := d.machine.ToSIP(o.value); sip != nil {
			d.apply(sip)
		} else if d.onOutput != nil {
			d.onOutput(o.value)
		}
	}
	events := d.events
	d.carrying, d.inHand, d.outputs, d.events = false, nil, nil, nil
	if d.After != nil {
		d.After()
	}
	for _, ev := range events {
		d.tell(ev)
	}
}

package radiosim

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/floor"
)

// A radio is the two machines, joined as a client joins them, and what its user has been told.
type radio struct {
	w       *world
	index   int
	user    string
	address netip.Addr
	epoch   time.Time // of its own clock

	calls  *offnetwork.Machine
	floor  *floor.OffNetwork // while it is in the call
	alarm  time.Duration     // of the tick that is on the agenda
	call   call.ID
	level  emergency.Level
	media  call.Media
	alerts map[string]bool // that it has heard of

	alerting bool
	talking  bool
	queued   bool // since the last press
	burst    int  // counts presses and grants, so that what was planned for one is not done to the next
	hesitant bool // its user lets go in the queue, and is slow to accept
	priority uint8
	hold     time.Duration // how long the user will talk
	granted  func()        // hears of the next grant
}

var callTypes = [...]floor.Indicator{emergency.ImminentPeril: floor.IndicatorImminentPeril, emergency.Emergency: floor.IndicatorEmergency}

// switchOn starts the radio, or starts it again with all forgotten.
func (r *radio) switchOn() {
	r.leave()
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], r.w.Uint64())
	ports := call.Ports{Speech: netip.AddrPortFrom(r.address, 5000), RTCP: netip.AddrPortFrom(r.address, 5001), Floor: netip.AddrPortFrom(r.address, 5002)}
	m, err := offnetwork.NewMachine(offnetwork.Config{User: r.user, Address: r.address, Rand: rand.NewChaCha8(seed),
		OpenPorts: func() (call.Ports, error) { return ports, nil }})
	if err == nil {
		r.calls, r.alerts, r.alerting = m, map[string]bool{}, false
		err = r.signal(offnetwork.Configure{Groups: []offnetwork.Group{{Group: call.Group{ID: groupID}, Address: groupAddress, Queueing: r.w.queueing}}})
	}
	if err != nil {
		panic(err)
	}
}

func (r *radio) leave() {
	r.call, r.floor = 0, nil
	r.followFloor()
}

func (r *radio) act(ev call.Event) error {
	if r.w.log != nil {
		r.w.log("%v %d: %T%+[3]v", r.w.now, r.index, ev)
	}
	return r.signal(offnetwork.Act{Event: ev})
}

func (r *radio) signal(ev offnetwork.Event) error {
	r.w.tally.events++
	outputs, err := r.calls.Handle(r.epoch.Add(r.w.now), ev)
	for _, o := range outputs {
		switch o := o.(type) {
		case offnetwork.Signal:
			r.told(o.Output)
		case offnetwork.Send:
			r.w.sendMONP(r, o)
		}
	}
	r.setAlarm(r.calls.Deadline())
	return err
}

func (r *radio) told(o call.Output) {
	if r.w.log != nil {
		id, originator, _ := r.calls.GroupCall(groupID)
		r.w.log("%v %d: %T in call %d of %s, %v", r.w.now, r.index, o, id, originator, r.level)
	}
	switch o := o.(type) {
	case call.Started:
		r.call = o.Call
	case call.ConfigureMedia:
		r.media = o.Media
	case call.Established:
		r.level = o.Info.Priority
	case call.Changed:
		r.level = o.Info.Priority
		if r.floor != nil {
			_ = r.control(floor.SetCallType{CallType: callTypes[r.level]}) // it takes this in any state
		}
	case call.StartMedia:
		r.startFloor(o.Floor)
	case call.FloorRequested:
		_ = r.control(floor.PressTalk{Priority: r.priority}) // it may have asked already
	case call.Ended:
		r.leave()
	case call.AlertReceived:
		r.alerts[o.User] = true
	case call.AlertCancelled:
		delete(r.alerts, o.User)
	}
}

func (r *radio) startFloor(start call.FloorStart) {
	var err error
	if r.floor == nil {
		r.floor, err = floor.NewOffNetwork(floor.OffNetworkConfig{SSRC: r.media.SSRC, UserID: r.user, CallType: callTypes[r.level],
			Queueing: r.w.queueing, AcceptQueuedGrant: !r.hesitant})
	}
	talk := floor.PressTalk{Priority: r.priority}
	if err == nil {
		err = r.control(floor.Established{Originating: start == call.FloorGranted, Talk: talk})
	}
	if err == nil && start == call.FloorPending {
		err = r.control(talk)
	}
	if err != nil {
		r.w.fail("%s: %v", r.user, err)
	}
}

func (r *radio) control(ev floor.Event) error {
	w := r.w
	w.tally.events++
	outputs, err := r.floor.Handle(r.epoch.Add(w.now), ev)
	for _, o := range outputs {
		if w.log != nil {
			w.log("%v %d: %T%+[3]v in %v", w.now, r.index, o, r.floor.State())
		}
		switch o := o.(type) {
		case floor.Send:
			w.sendFloor(r, o.Message)
		case floor.TalkQueued:
			r.queued = true
		case floor.TalkOffered:
			r.plan(w.between(0, w.slowest), floor.PressTalk{})
		}
	}
	r.followFloor()
	r.setAlarm(r.floor.Deadline())
	return err
}

// followFloor opens and closes the microphone.
func (r *radio) followFloor() {
	talking := r.floor != nil && r.floor.State() == floor.OffNetworkHasPermission
	if talking == r.talking {
		return
	}
	r.talking, r.burst = talking, r.burst+1
	if !talking {
		r.w.countTalkers(-1)
		return
	}
	if r.granted != nil {
		r.granted()
		r.granted = nil
	}
	r.w.countTalkers(1)
	r.plan(r.hold, floor.ReleaseTalk{})
	burst := r.burst
	var speak func()
	speak = func() {
		if r.burst == burst {
			r.w.sendSpeech(r)
			r.w.after(frame, speak)
		}
	}
	speak()
}

// plan has the user do something later, unless the burst or the request is over by then.
func (r *radio) plan(d time.Duration, ev floor.Event) {
	burst := r.burst
	r.w.after(d, func() {
		if r.burst == burst && r.floor != nil {
			_ = r.control(ev) // the state may forbid it by now
		}
	})
}

// press asks for the floor, with a new call if there is none, and reports whether that was possible.
func (r *radio) press(priority uint8, hold time.Duration) bool {
	if r.call != 0 && (r.floor == nil || !r.idle()) {
		return false
	}
	r.priority, r.hold, r.granted, r.queued, r.burst = priority, hold, nil, false, r.burst+1
	if r.call == 0 {
		return r.place(call.Options{Talk: true}) == nil
	}
	return r.control(floor.PressTalk{Priority: priority}) == nil
}

func (r *radio) place(o call.Options) error {
	o.Kind, o.Group = call.Prearranged, groupID
	return r.act(call.Place{Call: r.calls.NewID(), Options: o})
}

func (r *radio) idle() bool {
	s := r.floor.State()
	return s == floor.OffNetworkSilence || s == floor.OffNetworkHasNoPermission || s == floor.OffNetworkStartStop
}

// setAlarm puts a tick on the agenda, unless an earlier one is. Speech moves T203 every 20 ms, and so costs none.
func (r *radio) setAlarm(deadline time.Time, runs bool) {
	at := deadline.Sub(r.epoch)
	if !runs || r.alarm != 0 && r.alarm <= at {
		return
	}
	r.alarm = at
	r.w.agenda.push(entry{max(at, r.w.now), func() {
		if r.alarm != at {
			return
		}
		r.alarm = 0
		if r.floor != nil {
			_ = r.control(floor.Tick{}) // a tick is no error
		}
		_ = r.signal(offnetwork.Tick{})
	}})
}

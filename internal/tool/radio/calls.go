package radio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/monp"
)

var errNoCall = errors.New(`there is no call; "call" places one`)

// ParseCodec reads the name of a codec.
func ParseCodec(name string) (call.Codec, bool) {
	for _, codec := range []call.Codec{call.PCMU, call.AMRWB} {
		if strings.EqualFold(name, codec.String()) {
			return codec, true
		}
	}
	return 0, false
}

func (r *Radio) call(ctx context.Context, args []string) error {
	var o call.Options
	var names []string
	codec := r.codec
	for _, arg := range args {
		switch named, isCodec := ParseCodec(arg); {
		case isCodec:
			codec = named
		case arg == "ring":
			o.Commencement = call.Manual
		case arg == "duplex":
			o.NoFloorControl = true
		case arg == "broadcast":
			o.Broadcast, o.Talk = true, true
		default:
			names = append(names, arg)
		}
	}
	name, err := r.aim(names, &o)
	if err != nil {
		return err
	}
	_, err = r.place(ctx, name, codec, o)
	if errors.Is(err, call.ErrInCall) && r.turnTo(cmp.Or(name, r.client.SelectedGroup())) != nil {
		return nil
	}
	return err
}

// turnTo makes the call with a group or user the current one, if it runs. "" is the current one.
func (r *Radio) turnTo(name string) (l *line) {
	id, _ := r.long(name)
	direct := r.direct.Load() || r.client.OffNetwork()
	r.locked(func() {
		for _, other := range r.calls() {
			info := other.Info()
			if !other.ringing && (name == "" && other == r.current || cmp.Or(info.Group, info.Peer) == id && info.Direct == direct) {
				l, r.current = other, other
			}
		}
	})
	return l
}

func codecRefused(err error) bool {
	refusal, ok := errors.AsType[*callsetup.Refusal](err)
	return ok && refusal.Status == 488 ||
		errors.Is(err, offnetwork.ErrRejected) && strings.HasSuffix(err.Error(), monp.ReasonMediaFailure.String())
}

// offer offers the other codec too, for a server or a running call that lacks the first. But a server
// may prefer AMR-WB whenever it is offered, so PCMU is first tried alone.
func (r *Radio) offer(ctx context.Context, codec call.Codec, o call.Options) (*client.Call, error) {
	if codec == call.PCMU {
		o.Codecs = []call.Codec{call.PCMU}
		k, err := r.client.Call(ctx, o)
		if !codecRefused(err) {
			return k, err
		}
	}
	o.Codecs = []call.Codec{call.AMRWB, call.PCMU}
	if codec == call.PCMU {
		slices.Reverse(o.Codecs)
	}
	return r.client.Call(ctx, o)
}

func (r *Radio) place(ctx context.Context, name string, codec call.Codec, o call.Options) (l *line, err error) {
	switch id, isGroup := r.long(name); {
	case o.Kind == call.AdHoc:
	case name == "" && r.client.SelectedGroup() == "" && o.Priority == emergency.Normal:
		return nil, errors.New(`no group is selected: name one, or use "select"`)
	case name == "":
	case isGroup:
		o.Group = id
	default:
		o.Kind, o.Users = call.Private, []string{id}
	}
	o.Direct = r.direct.Load()
	k, err := r.offer(ctx, codec, o)
	if refusal, ok := errors.AsType[*callsetup.Refusal](err); ok && refusal.Status == 404 && o.Kind == call.Private {
		return nil, fmt.Errorf("%s is none of your groups, and no user: %w", name, err)
	} else if ok && o.Kind == call.AdHoc && strings.Contains(refusal.Cause, "no key") {
		return nil, fmt.Errorf(`%w; add "clear" to call without encryption`, err)
	} else if err != nil {
		return nil, err
	}
	r.locked(func() {
		select {
		case <-k.Done():
			err = call.ErrEnded
		default:
			l = r.track(k)
			r.current = l
		}
	})
	return l, err
}

// active returns the call that commands are about.
func (r *Radio) active() (l *line, err error) {
	r.locked(func() { l = r.current })
	if l == nil {
		return nil, errNoCall
	}
	return l, nil
}

// ringing returns the call that has rung longest, which then rings no more.
func (r *Radio) ringing(then func(*line)) (l *line, err error) {
	r.locked(func() {
		calls := r.calls()
		if i := slices.IndexFunc(calls, func(l *line) bool { return l.ringing }); i >= 0 {
			l, calls[i].ringing = calls[i], false
			then(l)
		}
	})
	if l == nil {
		return nil, errors.New("no call rings")
	}
	return l, nil
}

func (r *Radio) accept(context.Context, []string) error {
	l, err := r.ringing(func(l *line) { r.current = l })
	if err != nil {
		return err
	}
	return l.Accept()
}

func (r *Radio) decline(context.Context, []string) error {
	l, err := r.ringing(func(l *line) { l.hungUp = true; r.leave(l) })
	if err != nil {
		return err
	}
	return l.Decline()
}

func (r *Radio) hangup(ctx context.Context, _ []string) error {
	l, err := r.active()
	if err != nil {
		return err
	}
	r.locked(func() { l.hungUp = true; r.leave(l) })
	if info := l.Info(); info.Kind == call.AdHoc {
		r.locked(func() { r.leftAdHoc = info })
	}
	if err := l.Hangup(ctx); !errors.Is(err, call.ErrEnded) {
		return err
	}
	return nil
}

func (r *Radio) switchCall(_ context.Context, args []string) error {
	err := fmt.Errorf(`there is no call %s; "status" lists them`, args[0])
	r.locked(func() {
		for _, l := range r.calls() {
			if strconv.Itoa(l.number) == args[0] {
				r.current, err = l, nil
			}
		}
	})
	return err
}

func (r *Radio) talk(ctx context.Context, _ []string) error {
	l, err := r.active()
	if err != nil {
		return err
	}
	return l.Talk(ctx)
}

func (r *Radio) release(context.Context, []string) error {
	if r.betweenCalls() {
		if l := r.letGo(); l != nil {
			_ = l.ReleaseTalk() // there may be no new call yet
		}
		return nil
	}
	l, err := r.active()
	if err != nil {
		return err
	}
	return l.ReleaseTalk()
}

// Button returns the command for a key that pushes to talk and releases in turn, or "".
func (r *Radio) Button() string {
	if r.betweenCalls() {
		return "release"
	}
	l, err := r.active()
	if err != nil {
		return ""
	}
	switch l.FloorState() {
	case floor.ParticipantHasPermission, floor.ParticipantPendingRequest, floor.ParticipantQueued:
		return "release"
	case floor.ParticipantHasNoPermission, floor.ParticipantPendingRelease:
		return "talk"
	}
	return ""
}

func (r *Radio) emergency(ctx context.Context, args []string) error {
	return r.raise(ctx, emergency.Emergency, args)
}

func (r *Radio) peril(ctx context.Context, args []string) error {
	return r.raise(ctx, emergency.ImminentPeril, args)
}

// raise upgrades the call that is meant, if it runs, and otherwise places it.
func (r *Radio) raise(ctx context.Context, level emergency.Level, args []string) error {
	o := call.Options{Priority: level}
	name, err := r.aim(args, &o)
	if err != nil {
		return err
	}
	if o.Kind != call.AdHoc {
		if l := r.turnTo(name); l != nil {
			return l.Upgrade(ctx, call.Upgrade{Priority: level})
		}
	}
	_, err = r.place(ctx, name, r.codec, o)
	return err
}

func (r *Radio) alert(ctx context.Context, args []string) error {
	group, err := r.group(args)
	if err == nil {
		r.alerted.Store(true)
		err = r.client.Alert(ctx, group)
	}
	if err != nil {
		return err
	}
	r.locked(func() {
		r.alerts[r.client.User()] = group
		r.print(`your alert is raised; until "cancel alert", your calls are emergency calls`)
	})
	return nil
}

func (r *Radio) cancel(ctx context.Context, args []string) error {
	switch {
	case args[0] == "alert":
		return r.cancelAlert(ctx, args[1:])
	case len(args) > 1, args[0] != "emergency" && args[0] != "peril":
		return errors.New("want emergency, peril, alert, or alert USER")
	}
	l, err := r.active()
	if err == nil {
		err = l.Downgrade(ctx, call.Downgrade{})
	}
	if args[0] == "emergency" && (l == nil || errors.Is(err, emergency.ErrNoCondition)) {
		return r.cancelWithoutCall(ctx)
	}
	return err
}

// cancelWithoutCall ends what outlasts an emergency call: a group's emergency
// (TS 24.379 12.1.1.5), or else the user's own emergency state.
func (r *Radio) cancelWithoutCall(ctx context.Context) error {
	var groups []string
	alerted := false
	for _, id := range r.groups() {
		state := r.client.Emergency(emergency.Target{ID: id})
		alerted = alerted || state.MEA != emergency.MEANoAlert
		if state.Level() == emergency.Emergency {
			groups = append(groups, id)
		}
	}
	switch {
	case len(groups) == 1:
		return r.client.CancelEmergency(ctx, groups[0])
	case len(groups) > 1:
		return r.client.CancelEmergency(ctx, "") // the selected one
	case alerted || !r.client.Emergency(emergency.Target{}).MES:
		return errors.New("there is no emergency")
	}
	if err := r.client.ClearEmergency(); err != nil {
		return err
	}
	r.say("your calls are ordinary calls again")
	return nil
}

func (r *Radio) cancelAlert(ctx context.Context, args []string) error {
	var a client.AlertCancellation
	user := r.client.User()
	if len(args) > 0 {
		if id, _ := r.long(args[0]); id != user {
			user, a.Of = id, id
		}
	}
	r.locked(func() { a.Group = r.alerts[user] })
	if err := r.client.CancelAlert(ctx, a); err != nil {
		return err
	}
	r.say("the alert of %s is cancelled", r.short(user))
	return nil
}

package radio

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
)

// target reads USER, or NAME alias.
func (r *Radio) target(args []string) (client.Target, error) {
	id, isGroup := r.long(args[0])
	switch {
	case isGroup:
		return client.Target{}, fmt.Errorf("%s is a group, and a private call goes to a user", args[0])
	case len(args) > 1 && args[1] != "alias":
		return client.Target{}, fmt.Errorf(`%q is not "alias"`, args[1])
	}
	return client.Target{ID: id, IsAlias: len(args) > 1}, nil
}

// findLine returns the oldest call that matches, or nil.
func (r *Radio) findLine(match func(*line) bool) (l *line) {
	r.locked(func() {
		calls := r.calls()
		if i := slices.IndexFunc(calls, match); i >= 0 {
			l = calls[i]
		}
	})
	return l
}

// transfer hands over the current call or, if that is the one with the target, the call on hold.
func (r *Radio) transfer(ctx context.Context, args []string) error {
	to, err := r.target(args)
	if err != nil {
		return err
	}
	l, err := r.active()
	if err != nil {
		return err
	}
	if l.Info().Peer == to.ID {
		l = r.findLine(func(other *line) bool { return other != l && other.Info().OnHold })
		if l == nil {
			return errors.New(`no other call is on hold; "announce" comes first`)
		}
	}
	peer := l.Info().Peer
	if err := l.Transfer(ctx, to); err != nil {
		return err
	}
	r.say("%s is through to %s", r.short(peer), r.short(to.ID))
	return nil
}

func (r *Radio) announce(ctx context.Context, args []string) error {
	if _, err := r.target(args); err != nil {
		return err
	}
	l, err := r.active()
	if err != nil {
		return err
	}
	if err := l.Hold(ctx); err != nil {
		return err
	}
	if _, err := r.place(ctx, args[0], r.codec, call.Options{AnnounceTransfer: true}); err != nil {
		return errors.Join(err, r.resume(ctx, nil))
	}
	return nil
}

func (r *Radio) resume(ctx context.Context, _ []string) error {
	l := r.findLine(func(l *line) bool { return l.Info().OnHold })
	if l == nil {
		return errors.New("no call is on hold")
	}
	r.locked(func() { r.current = l })
	return l.Resume(ctx)
}

func (r *Radio) forward(ctx context.Context, args []string) error {
	to, err := r.target(args)
	if err != nil {
		return err
	}
	l := r.findLine(func(l *line) bool { return l.ringing })
	if l == nil {
		return errors.New("no call rings")
	}
	if err := l.Forward(ctx, to); err != nil {
		return err
	}
	r.say("call %d: forwarded to %s", l.number, r.short(to.ID))
	return nil
}

func (r *Radio) showRedirected(ev client.CallRedirected) {
	verb := "forwards"
	if ev.Reason == "" {
		verb = "transfers"
	}
	r.print("%s %s your call to %s", r.short(ev.By), verb, r.short(ev.To))
}

func (r *Radio) showForwardResult(ev client.ForwardResult) {
	if ev.To == "" {
		r.print("the call of %s could not be forwarded", r.short(ev.Caller))
		return
	}
	outcome := "was not answered"
	if ev.Success {
		outcome = "was answered"
	}
	r.print("the call of %s, forwarded to %s, %s", r.short(ev.Caller), r.short(ev.To), outcome)
}

// locate goes on past a user who cannot be found.
func (r *Radio) locate(ctx context.Context, args []string) (failed error) {
	for _, id := range r.ids(args) {
		switch report, err := r.client.Locate(ctx, id); {
		case err != nil:
			failed = errors.Join(failed, fmt.Errorf("%s: %w", r.short(id), err))
		case report.Location.Position == nil:
			r.say("%s has reported no position", r.short(id))
		default:
			r.say("%s is at %.5f %.5f", r.short(id), report.Location.Position.Latitude, report.Location.Position.Longitude)
		}
	}
	return failed
}

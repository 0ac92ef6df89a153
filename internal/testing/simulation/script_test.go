package simulation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
)

// A request is what a user asked of a group's state, and what came of it.
type request struct {
	group          string
	raises, lowers emergency.Level // lowers is the highest level that it may end
	alert, cancels string          // whose alert
	began, ended   time.Time       // ended is zero unless it returned nil
}

// storm plays a script in which anything may cross anything else.
func (w *world) storm() {
	w.setLoss(pick(w, 0, 0, 0.05, 0.2, 0.4))
	faults := pick(w, 0, 15, 30) + 10*(len(w.systems)-1)
	for range 4 + w.random.IntN(16) {
		if r := pick(w, w.radios...); w.chance(faults) {
			w.fault(r)
		} else if c := r.current(); c != nil {
			w.act(r, c)
		}
		switch pause := pick(w, -1, -1, -1, 0, 2, 10, 300, 1000, 3000, 10000, 40000); {
		case pause == 0:
			synctest.Wait()
		case pause > 0:
			time.Sleep(time.Duration(pause) * time.Millisecond)
		}
	}
}

func (w *world) fault(r *radio) {
	s := w.anySystem()
	if s.server == nil && w.chance(60) {
		s.boot()
		return
	}
	if len(w.systems) > 1 && w.chance(55) {
		w.partnerFault(s)
		return
	}
	switch host := r.host; w.random.IntN(7) {
	case 0, 1, 2:
		outage := pick(w, 100*time.Millisecond, time.Second, 5*time.Second, 40*time.Second, 70*time.Second, 150*time.Second)
		w.note("%s is cut off for %v", r, outage)
		host.Cut()
		life := r.life
		w.requests.Go(func() {
			if sleep(life, outage) {
				w.note("%s is back", r)
				host.Restore()
			}
		})
	case 3:
		w.note("%s moves", r)
		host.Move(w.newIP())
	case 4:
		w.note("%s is rebound", r)
		host.Rebind()
	case 5:
		w.note("%s crashes", r)
		r.crash()
		r.switchOn()
	case 6:
		s.crash()
	}
}

func (s *system) crash() {
	if s.server != nil {
		s.kill()
	}
	if s.w.chance(60) {
		s.boot()
	}
}

// outage draws a time on either side of those after which a link is down, and its calls' legs are released.
func (w *world) outage() time.Duration {
	return time.Duration(pick(w, 100, 1000, 3500, 5000, 20_000, 33_000, 40_000, 70_000, 150_000)) * time.Millisecond
}

func (w *world) partnerFault(s *system) {
	switch w.random.IntN(6) {
	case 0:
		s.crash()
	case 1:
		w.note("%s has the link's connections reset", s)
		s.closeConns(func(remote string) bool { return strings.HasPrefix(remote, "192.0.2.") })
	default:
		outage := w.outage()
		w.note("the link is cut for %v", outage)
		mend := w.cutLink()
		w.requests.Go(func() {
			time.Sleep(outage)
			mend()
		})
	}
}

func (w *world) act(r *radio, c *client.Client) {
	group, withAlert := pick(w, w.groups...), w.chance(50)
	level := pick(w, emergency.Emergency, emergency.Emergency, emergency.ImminentPeril)
	var k *client.Call
	if calls := c.Calls(); len(calls) > 0 {
		k = pick(w, calls...)
	}
	switch action := w.random.IntN(12); {
	case w.redirects && w.chance(60):
		w.redirect(r, c)
	case w.bindings != nil && w.chance(50):
		w.actOnMulticast(r, c, k, group)
	case r.home.cfg.Service.AdHoc != nil && w.chance(35):
		w.actAdHoc(r, c, k)
	case action < 2:
		w.call(r, c, call.Options{Group: group})
	case action < 4:
		w.call(r, c, call.Options{Group: group, Priority: level, Alert: withAlert && level == emergency.Emergency})
	case action < 6:
		peer := pick(w, w.radios...).user
		if peer != r.user && !slices.ContainsFunc(c.Calls(), func(k *client.Call) bool { return k.Info().Peer == peer && !k.Info().Incoming }) {
			w.call(r, c, call.Options{Kind: call.Private, Users: []string{peer}, Priority: pick(w, emergency.Normal, emergency.Normal, emergency.Emergency)})
		}
	case action == 6:
		w.ask(r, request{group: group, alert: r.user}, "alerts "+group, func(ctx context.Context) error { return c.Alert(ctx, group) })
	case action == 7:
		w.cancelAlert(r, c, client.AlertCancellation{Group: group, Of: pick(w, r, pick(w, w.radios...)).user, Emergency: withAlert})
	case k == nil:
	case action == 8:
		w.hangUp(r, k)
	case action == 9:
		w.upgrade(r, k, call.Upgrade{Priority: level, Alert: withAlert && level == emergency.Emergency && k.Info().Kind.IsGroup()})
	default:
		w.downgrade(r, k, call.Downgrade{Alert: withAlert, AlertOf: pick(w, r, pick(w, w.radios...)).user})
	}
}

// ask runs a user's request beside everything else. Some users give up early.
func (w *world) ask(r *radio, req request, what string, do func(context.Context) error) {
	patience := pick(w, time.Millisecond, 2*time.Second, time.Minute, 5*time.Minute, 5*time.Minute, 5*time.Minute)
	ctx, cancel := context.WithTimeout(r.life, patience)
	w.note("%s %s, for %v", r, what, patience)
	w.mu.Lock()
	req.began, w.history = time.Now(), append(w.history, &req)
	w.mu.Unlock()
	w.requests.Go(func() {
		defer cancel()
		err := do(ctx)
		w.note("%s %s: %v", r, what, err)
		if w.mu.Lock(); err == nil {
			req.ended = time.Now()
		}
		w.mu.Unlock()
	})
}

func (r *radio) chooseToLeave(what string) {
	r.w.mu.Lock()
	defer r.w.mu.Unlock()
	r.left[what] = true
}

func (w *world) call(r *radio, c *client.Client, o call.Options) {
	req := request{group: o.Group, raises: o.Priority}
	if o.Alert {
		req.alert = r.user
	}
	w.ask(r, req, fmt.Sprintf("calls %s%v (%v, alert %v)", o.Group, o.Users, o.Priority, o.Alert), func(ctx context.Context) error {
		_, err := c.Call(ctx, o)
		if ctx.Err() != nil || errors.Is(err, call.ErrCancelled) { // a downgrade withdraws a call that is not yet set up
			r.chooseToLeave(o.Group)
		}
		return err
	})
}

func (w *world) hangUp(r *radio, k *client.Call) {
	w.ask(r, request{}, "hangs up "+describe(k.Info()), func(ctx context.Context) error {
		r.chooseToLeave(k.Info().Group)
		return k.Hangup(ctx)
	})
}

func (w *world) upgrade(r *radio, k *client.Call, u call.Upgrade) {
	req := request{group: k.Info().Group, raises: u.Priority}
	if u.Alert {
		req.alert = r.user
	}
	w.ask(r, req, fmt.Sprintf("upgrades %s %+v", describe(k.Info()), u), func(ctx context.Context) error {
		err := k.Upgrade(ctx, u)
		if ctx.Err() != nil {
			r.chooseToLeave(req.group)
		}
		return err
	})
}

func (w *world) downgrade(r *radio, k *client.Call, d call.Downgrade) {
	req := request{group: k.Info().Group, lowers: emergency.Emergency}
	if d.Alert {
		req.cancels = d.AlertOf
	}
	w.ask(r, req, fmt.Sprintf("downgrades %s %+v", describe(k.Info()), d), func(ctx context.Context) error { return k.Downgrade(ctx, d) })
}

func (w *world) cancelAlert(r *radio, c *client.Client, a client.AlertCancellation) {
	req := request{group: a.Group, cancels: a.Of}
	if a.Emergency {
		req.lowers = emergency.Emergency
	}
	w.ask(r, req, fmt.Sprintf("cancels %+v", a), func(ctx context.Context) error { return c.CancelAlert(ctx, a) })
}

package radio

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
)

// title is the group of a call, or the other user.
func (r *Radio) title(info call.Info) string { return r.short(cmp.Or(info.Group, info.Peer)) }

// as follows the name of a user who appears under a functional alias.
func (r *Radio) as(alias string) string {
	if alias == "" {
		return ""
	}
	return " (" + r.short(alias) + ")"
}

func (r *Radio) describe(info call.Info) string {
	words := []string{r.title(info), info.Kind.String()}
	if info.Priority != emergency.Normal {
		words = append(words, strings.ToUpper(info.Priority.String()))
	}
	if info.Broadcast {
		words = append(words, "broadcast")
	}
	if info.ForwardedBy != "" {
		words = append(words, "forwarded by "+r.short(info.ForwardedBy))
	} else if info.Transferred {
		words = append(words, "transferred")
	}
	if info.OnHold {
		words = append(words, "on hold")
	}
	if info.Direct {
		words = append(words, "direct")
	}
	return strings.Join(words, ", ")
}

func (r *Radio) show(ev client.Event) {
	switch ev := ev.(type) {
	case client.IncomingCall:
		r.showIncoming(ev)
	case client.OutgoingCall:
		if l := r.track(ev.Call); l != nil {
			if r.current == nil && !l.over {
				r.current = l
			}
			r.print("call %d: calling %s", l.number, r.describe(ev.Info))
		}
	case client.CallEstablished:
		r.showEstablished(ev)
	case client.GatewayInUse:
		if l := r.lines[ev.Call]; l != nil {
			r.print("call %d: WARNING: a security gateway can hear this call", l.number)
		}
	case client.CallChanged:
		if l := r.lines[ev.Call]; l != nil {
			r.print("call %d: now %s", l.number, r.describe(ev.Info))
		}
	case client.FloorChanged:
		if l := r.lines[ev.Call]; l != nil {
			r.showFloor(l, ev.What)
		}
	case client.CallEnded:
		r.showEnded(ev)
	default:
		r.showOther(ev)
	}
}

func (r *Radio) showIncoming(ev client.IncomingCall) {
	l := r.track(ev.Call)
	if l == nil {
		return
	}
	// A call that comes must not take the button from one that the user talks in.
	if r.current == nil || !r.current.talking && ev.Info.Priority > r.current.Info().Priority {
		r.current = l
	}
	from := fmt.Sprintf("call %d: from %s", l.number, r.describe(ev.Info))
	if ev.Info.Group != "" {
		from = fmt.Sprintf("call %d: from %s to %s", l.number, r.short(ev.Info.Peer)+r.as(ev.Info.Alias), r.describe(ev.Info))
	}
	l.ringing = ev.Ringing
	if l.ringing {
		r.print("%s; ringing: accept or decline", from)
		r.happened.add(ring, ev.Info.Peer, ev.Info.Group)
	} else {
		r.print("%s", from)
	}
}

func (r *Radio) showEstablished(ev client.CallEstablished) {
	l := r.lines[ev.Call]
	if l == nil {
		return
	}
	protection := "NOT encrypted"
	l.ringing, l.connected = false, true
	if ev.Info.Encrypted {
		protection = "encrypted"
	}
	r.print("call %d: connected, %v, %s", l.number, ev.Info.Codec, protection)
	if keys := ev.Info.KeyGroup; keys != "" && !slices.Contains(r.groups(), keys) {
		r.print("call %d: WARNING: you can neither hear nor be heard, for want of the keys of %s", l.number, r.short(keys))
	}
	if ev.Info.Incoming {
		r.happened.add(incoming, ev.Info.Peer, ev.Info.Group)
	}
}

func (r *Radio) showEnded(ev client.CallEnded) {
	l := r.lines[ev.Call]
	if l == nil {
		return
	}
	why := ""
	if ev.Err != nil && !l.hungUp {
		why = ": " + ev.Err.Error()
	} else if ev.Reason != "" {
		why = ": " + ev.Reason
	}
	r.print("call %d: ended%s", l.number, why)
	r.setTalkers(l, nil)
	r.leave(l)
	delete(r.lines, ev.Call)
	if !l.hungUp && !codecRefused(ev.Err) {
		r.happened.add(end, l.Info().Peer, l.Info().Group)
	}
}

func (r *Radio) showFloor(l *line, what floor.Output) {
	tell := func(format string, args ...any) { r.print("call %d: %s", l.number, fmt.Sprintf(format, args...)) }
	switch what := what.(type) {
	case floor.TalkGranted:
		l.talking = true
		r.setTalkers(l, l.Talkers())
		r.speaker.sound(grantTone)
		tell("you have the floor")
	case floor.TalkQueued:
		if what.Position == floor.PositionUnknown {
			tell("you are in the queue")
		} else {
			tell("you are number %d in the queue", what.Position)
		}
	case floor.TalkDenied:
		r.speaker.sound(denyTone)
		tell("the floor is denied: %v", what.Cause)
	case floor.TalkRevoked:
		l.talking = false
		r.speaker.sound(denyTone)
		tell("the floor is taken from you: %v", what.Cause)
	case floor.TalkAbandoned:
		r.speaker.sound(denyTone)
		tell("no floor: %v", what.Reason)
	case floor.TalkersChanged:
		l.talking = l.talking && l.FloorState() == floor.ParticipantHasPermission
		if r.setTalkers(l, what.Talkers) {
			var names []string
			for _, t := range what.Talkers {
				names = append(names, r.short(t.UserID)+r.as(t.FunctionalAlias))
			}
			tell("%s has the floor", strings.Join(names, " and "))
		}
	case floor.TalkerStopped:
		name := r.short(what.Talker.UserID)
		if i := slices.Index(l.talkers, name); i >= 0 {
			l.talkers = slices.Delete(l.talkers, i, i+1)
			r.happened.add(over, what.Talker.UserID, l.Info().Group)
			tell("%s has stopped", name)
		}
	case floor.NobodyTalks:
		l.talking = false
		r.setTalkers(l, nil)
		tell("the floor is free")
	}
}

// setTalkers reports whether they differ from those before.
func (r *Radio) setTalkers(l *line, talkers []floor.Talker) bool {
	before, group := l.talkers, l.Info().Group
	l.talkers = nil
	for _, t := range talkers {
		name := r.short(t.UserID)
		l.talkers = append(l.talkers, name)
		if !slices.Contains(before, name) {
			r.happened.add(talker, t.UserID, group)
		}
	}
	for _, name := range before {
		if !slices.Contains(l.talkers, name) {
			id, _ := r.long(name)
			r.happened.add(over, id, group)
		}
	}
	return !slices.Equal(before, l.talkers)
}

func (r *Radio) showOther(ev client.Event) {
	switch ev := ev.(type) {
	case client.AlertReceived:
		where := ""
		if ev.Location != nil && ev.Location.Position != nil {
			where = fmt.Sprintf(" at %.5f %.5f", ev.Location.Position.Latitude, ev.Location.Position.Longitude)
		}
		if ev.Direct {
			where += ", direct"
		}
		r.print("ALERT from %s in %s%s", r.short(ev.User), r.short(ev.Group), where)
		r.alerts[ev.User] = ev.Group
		r.happened.add(alert, ev.User, ev.Group)
	case client.AlertCancelled:
		delete(r.alerts, ev.User)
		r.print("the alert of %s in %s is over", r.short(ev.User), r.short(ev.Group))
	case client.EmergencyChanged:
		r.showEmergency(ev)
	case client.DataReceived:
		r.showText(ev)
	case client.DataNotified:
		r.showReceipt(ev)
	case client.DataRejected:
		r.print("a text from %s cannot be read: %v", r.short(ev.From), ev.Err)
	case client.CallBackRequested:
		r.print("%s asks you to call back", r.short(ev.User))
	case client.CallRedirected:
		r.showRedirected(ev)
	case client.ForwardResult:
		r.showForwardResult(ev)
	case client.RemoteCallRequested:
		r.print("%s starts a call from this radio", r.short(ev.By))
	case client.GroupSelected:
		if ev.By != "" && ev.By != r.client.User() {
			r.print("%s has selected %s for you", r.short(ev.By), r.short(ev.Group))
		}
	case client.Regrouped:
		r.print("you are regrouped into %s", r.short(ev.Regroup.ID))
	case client.RegroupRemoved:
		r.print("the regroup %s is over", r.short(ev.Regroup.ID))
	case client.AffiliationFailed:
		r.print("an affiliation failed: %v", ev.Err)
	case client.DocumentFailed:
		if !r.stale {
			r.print("groups or keys may be out of date: %v", ev.Err)
		}
		r.stale = true
	case client.DocumentChanged:
		r.stale = false
	case client.EventsLost:
		r.print("%d events came too fast to show", ev.Count)
	case client.Status:
		r.showStatus(ev)
	}
}

// showStatus tells of an outage once, and not of each attempt to end it.
func (r *Radio) showStatus(ev client.Status) {
	switch {
	case ev.State == client.Healing && !r.healing:
		r.print("OUT OF SERVICE, trying again: %v", ev.Err)
		if r.client.OffNetwork() {
			r.print("meanwhile your calls and texts go from radio to radio")
		}
	case ev.State == client.Ready && r.healing:
		r.print("in service again")
	}
	r.healing = ev.State == client.Healing || ev.State == client.Starting && r.healing
}

func (r *Radio) showEmergency(ev client.EmergencyChanged) {
	before, level, name := r.emergencies[ev.Target], ev.State.Level(), r.short(ev.Target.ID)
	r.emergencies[ev.Target] = ev.State
	if ev.State == (emergency.State{}) {
		delete(r.emergencies, ev.Target)
	}
	if before.MEA == emergency.MEANoAlert && ev.State.MEA == emergency.MEAInitiated && !r.alerted.Load() { // from before this login
		r.alerts[r.client.User()] = ev.Target.ID
		r.print(`your ALERT in %s still stands; "cancel alert" ends it`, name)
	}
	by := cmp.Or(ev.By, r.client.User())
	byOther := by != r.client.User()
	switch changed := level != before.Level(); {
	case level == emergency.Normal && changed:
		r.print("the %v in %s is over", before.Level(), name)
		if ev.State.MES {
			r.print("your calls are still emergency calls, until you cancel your emergency or alert")
		}
	case level != emergency.Normal && (changed || byOther && ev.State == before): // or one more declares it
		r.print("%s in %s, declared by %s", strings.ToUpper(level.String()), name, r.short(by))
		if level == emergency.Emergency && byOther {
			r.happened.add(emergencyTopic, by, ev.Target.ID)
		}
	}
}

// Package radio is the terminal radio of "mcptt client": commands in, lines about events out.
package radio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

// A Display shows the user what happens. Its text is safe for a terminal. The radio never
// calls it from two goroutines at once.
type Display interface {
	Print(line string)
	// Prompt sums up the present: the call and who has its floor.
	Prompt(text string)
}

// A Radio drives one client. Its methods are safe for concurrent use.
type Radio struct {
	client      *client.Client
	codec       call.Codec // to offer first
	domain      string     // "@" and the user's, which names leave out
	tapes       tapes
	speaker     *speaker // nil without a device
	closeDevice func()
	playing     atomic.Bool
	alerted     atomic.Bool    // the user has raised an alert on this radio
	direct      atomic.Bool    // the user's calls and texts go off-network
	running     sync.WaitGroup // the readers of events and of speech

	mu        sync.Mutex
	display   Display
	lines     map[*client.Call]*line
	count     int       // of calls so far
	current   *line     // that commands are about, or nil
	held      *line     // in which the microphone was last heard; a cluster may have moved it
	leftAdHoc call.Info // the last that the user has hung up
	happened  happenings

	// As last shown.
	emergencies    map[emergency.Target]emergency.State
	alerts         map[string]string // the group of each user's alert
	healing, stale bool
}

// A line is a call that the user knows of, which a covert one never is.
type line struct {
	*client.Call
	number                           int
	ringing, connected, hungUp, over bool
	talkers                          []string // others, as last shown
	talking                          bool
	burstEnds                        chan client.BurstEnded
}

// New takes over a client that is ready.
func New(c *client.Client, codec call.Codec, display Display) *Radio {
	r := &Radio{client: c, codec: codec, display: display, lines: map[*client.Call]*line{}, closeDevice: func() {}}
	if at := strings.LastIndex(c.User(), "@"); at >= 0 {
		r.domain = c.User()[at:]
	}
	r.emergencies = map[emergency.Target]emergency.State{}
	r.alerts, r.happened.changed = map[string]string{}, make(chan struct{})
	r.tapes.warn = r.say
	groups, mode := r.affiliated(), ""
	if c.OffNetwork() {
		groups, mode = append(r.implicitGroups(), r.groups()...), ", off-network"
	}
	if c.SelectedGroup() == "" && len(groups) > 0 {
		_ = c.SelectGroup(groups[0]) // without one, commands ask for a group
	}
	r.say("ready as %s%s; groups: %s", c.User(), mode, r.groupList())
	return r
}

// UseDevice has the radio talk and listen through d, which it takes over. Call it before Listen.
func (r *Radio) UseDevice(d *Device) {
	ctx, cancel := context.WithCancel(context.Background())
	r.speaker = &speaker{warn: r.say, calls: map[int]*heardCall{}}
	r.closeDevice = func() { cancel(); d.Close() }
	r.running.Go(func() { r.speaker.feed(ctx, d.speaker) })
	r.running.Go(func() { r.transmit(ctx, d.microphone) })
}

// Listen starts to show events and to take speech. Recordings begun before it miss nothing.
func (r *Radio) Listen() {
	r.running.Go(func() {
		for ev := range r.client.Events() {
			if ended, ok := ev.(client.BurstEnded); ok {
				r.endBurst(ended)
			} else {
				r.locked(func() { r.show(ev) })
			}
		}
	})
}

// endBurst passes the end to the call's reader of speech: a recording may be slow, and events must not wait.
func (r *Radio) endBurst(ev client.BurstEnded) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.lines[ev.Call]; l != nil {
		select {
		case l.burstEnds <- ev:
		default: // the reader is far behind; the burst will end by its silence
		}
	}
}

// hear passes a call's speech to the speaker and the recordings.
func (r *Radio) hear(l *line) {
	defer r.speaker.endCall(l.number)
	speech := l.Audio()
	for {
		select {
		case audio, open := <-speech:
			if !open {
				return
			}
			r.speaker.hear(l.number, audio)
			r.tapes.hear(l.number, audio)
		case ended := <-l.burstEnds:
			from := stream{l.number, ended.SSRC}
			r.speaker.endBurst(from)
			r.tapes.endBurst(from, ended.Sequence)
		}
	}
}

// Close hangs up, logs off and finishes the recordings.
func (r *Radio) Close() error {
	r.closeDevice()
	err := r.client.Close()
	r.running.Wait()
	return errors.Join(err, r.tapes.stop())
}

func (r *Radio) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
	r.display.Prompt(explain.Printable(r.prompt()))
}

// print needs the lock, and say takes it.
func (r *Radio) print(format string, args ...any) {
	r.display.Print(explain.Printable(fmt.Sprintf(format, args...)))
}

func (r *Radio) say(format string, args ...any) { r.locked(func() { r.print(format, args...) }) }

func (r *Radio) prompt() string {
	if r.current == nil {
		return r.short(r.client.User()) + "> "
	}
	return fmt.Sprintf("%s [%s: %s]> ", r.short(r.client.User()), r.title(r.current.Info()), r.current.state())
}

func (l *line) state() string {
	talkers := l.talkers
	if l.talking {
		talkers = append([]string{"YOU"}, talkers...)
	}
	switch {
	case l.ringing:
		return "ringing"
	case len(talkers) > 0:
		return strings.Join(talkers, ", ") + " talking"
	}
	return "idle"
}

// track returns a call's line, which is made on first sight, or nil for a covert call.
func (r *Radio) track(k *client.Call) *line {
	if l := r.lines[k]; l != nil || k.Info().Covert {
		return l
	}
	r.count++
	l := &line{Call: k, number: r.count, burstEnds: make(chan client.BurstEnded, 16)}
	r.lines[k] = l
	r.running.Go(func() { r.hear(l) })
	return l
}

// calls returns those that go on, oldest first.
func (r *Radio) calls() (lines []*line) {
	for _, l := range r.lines {
		if !l.over {
			lines = append(lines, l)
		}
	}
	slices.SortFunc(lines, func(a, b *line) int { return a.number - b.number })
	return lines
}

// leave has commands be about another call, if they were about this one.
func (r *Radio) leave(l *line) {
	l.over = true
	if r.current == l {
		r.current = nil
		for _, other := range r.calls() {
			r.current = other
		}
	}
}

// short leaves out what a user or group has in common with the user.
func (r *Radio) short(id string) string {
	if name, local := strings.CutSuffix(id, r.domain); local && strings.HasPrefix(name, "sip:") {
		return strings.TrimPrefix(name, "sip:")
	} else if id == "" {
		return "someone"
	}
	return id
}

// long undoes short. A group at another domain may go by its first part too.
func (r *Radio) long(name string) (id string, isGroup bool) {
	groups := r.groups()
	switch {
	case strings.Contains(name, ":"):
		id = name
	case strings.Contains(name, "@"):
		id = "sip:" + name
	default:
		id = "sip:" + name + r.domain
		i := slices.IndexFunc(groups, func(g string) bool { return strings.HasPrefix(g, "sip:"+name+"@") })
		if i >= 0 && !slices.Contains(groups, id) {
			id = groups[i]
		}
	}
	return id, slices.Contains(groups, id)
}

func (r *Radio) groups() []string {
	ids := r.affiliated()
	documents := r.client.Documents()
	for _, g := range documents.Groups {
		ids = append(ids, g.URI)
	}
	for i := 0; documents.Profile != nil && i < len(documents.Profile.Groups); i++ { // a GMS may have given no document
		ids = append(ids, documents.Profile.Groups[i].URI)
	}
	for _, g := range r.client.Regroups() {
		ids = append(ids, g.ID)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// implicitGroups returns those that a login affiliates to, so that a radio selects the same one with and without a server.
func (r *Radio) implicitGroups() (ids []string) {
	if profile := r.client.Documents().Profile; profile != nil {
		for _, g := range profile.ImplicitAffiliations {
			ids = append(ids, g.URI)
		}
	}
	slices.Sort(ids)
	return ids
}

func (r *Radio) affiliated() (ids []string) {
	for _, a := range r.client.Affiliations("") {
		if a.Client == r.client.ClientID() {
			ids = append(ids, a.Group)
		}
	}
	slices.Sort(ids)
	return ids
}

func (r *Radio) groupList() string {
	var names []string
	affiliated := r.affiliated()
	for _, id := range r.groups() {
		if slices.Contains(affiliated, id) {
			names = append(names, r.short(id)+" (affiliated)")
		} else {
			names = append(names, r.short(id))
		}
	}
	if names == nil {
		return "none"
	}
	return strings.Join(names, ", ")
}

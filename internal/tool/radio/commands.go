package radio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/location"
)

// ErrQuit is what [Radio.Do] returns for the command to stop.
var ErrQuit = errors.New("quit")

// A command takes from least to most arguments. With rest set, the last is the rest of the line.
type command struct {
	name, arguments, summary string
	least, most              int
	rest                     bool
	run                      func(*Radio, context.Context, []string) error
}

func commands() []command {
	return []command{
		{"status", "", "show the groups and the calls", 0, 0, false, (*Radio).status},
		{"affiliate", "GROUP...", "get these groups' calls", 1, 200, false, (*Radio).affiliate},
		{"deaffiliate", "GROUP...", "stop getting them", 1, 200, false, (*Radio).deaffiliate},
		{"alias", "[NAME [OPTION...]]", "show or take on a functional alias; or: take, off, bind GROUP..., unbind GROUP...", 0, 200, false,
			(*Radio).alias},
		{"select", "GROUP", "choose the group for commands that name none", 1, 1, false, (*Radio).selectGroup},
		{"call", "[GROUP|USER...] [OPTION...]", "call; the options are pcmu, amr-wb, ring, duplex, broadcast, adhoc and clear", 0, maxCalled,
			false, (*Radio).call},
		{"invite", "USER...", "add users to an ad hoc call: one to several users, or to area=, alias= or org=", 1, maxCalled, false,
			(*Radio).invite},
		{"remove", "USER...", "take them out of it", 1, maxCalled, false, (*Radio).remove},
		{"rejoin", "", "go back to the ad hoc call that you have left", 0, 0, false, (*Radio).rejoin},
		{"direct", "on|off", "with --direct: have your calls and texts go from radio to radio", 1, 1, false, (*Radio).setDirect},
		{"accept", "", "answer the call that rings", 0, 0, false, (*Radio).accept},
		{"decline", "", "refuse it", 0, 0, false, (*Radio).decline},
		{"hangup", "", "leave the call", 0, 0, false, (*Radio).hangup},
		{"transfer", "USER [alias]", "hand the private call over to a user, or to a functional alias", 1, 2, false, (*Radio).transfer},
		{"announce", "USER", "put it on hold and call that user, before a transfer", 1, 1, false, (*Radio).announce},
		{"resume", "", "go back to the call on hold", 0, 0, false, (*Radio).resume},
		{"forward", "USER [alias]", "send the private call that rings on to another", 1, 2, false, (*Radio).forward},
		{"switch", "NUMBER", "turn to another call", 1, 1, false, (*Radio).switchCall},
		{"talk", "", "push to talk: ask for the floor, and wait for it", 0, 0, false, (*Radio).talk},
		{"release", "", "give the floor up", 0, 0, false, (*Radio).release},
		{"play", "FILE", "send a .wav or .awb file, taking the floor for it if need be", 1, 1, true, (*Radio).play},
		{"record", "FILE|off", "write what is heard to a .wav, or AMR-WB as it comes to an .awb", 1, 1, true, (*Radio).record},
		{"emergency", "[GROUP|USER...]", "make the call an emergency call, or place one", 0, maxCalled, false, (*Radio).emergency},
		{"peril", "[GROUP|USER USER...]", "the same for imminent peril", 0, maxCalled, false, (*Radio).peril},
		{"alert", "[GROUP]", "raise an emergency alert", 0, 1, false, (*Radio).alert},
		{"cancel", "emergency|peril|alert [USER]", "end the call's priority, or an alert: yours or USER's", 1, 2, false, (*Radio).cancel},
		{"text", "GROUP|USER MESSAGE", "send a short text", 2, 2, true, (*Radio).text},
		{"position", "LAT LON", "say where you are, in degrees", 2, 2, false, (*Radio).position},
		{"locate", "USER...", "ask where other users are", 1, 200, false, (*Radio).locate},
		{"wait", "EVENT [NAME] [TIME]", "wait (1m) for: ring, call, talker, over, end, text, alert, emergency", 1, 3, false, (*Radio).wait},
		{"sleep", "TIME", "pause, as in: sleep 2s", 1, 1, false, (*Radio).sleep},
		{"help", "", "show this", 0, 0, false, (*Radio).help},
		{"quit", "", "hang up and log off", 0, 0, false, func(*Radio, context.Context, []string) error { return ErrQuit }},
	}
}

// Help lists the commands, one a line.
func Help() (lines []string) {
	for _, c := range commands() {
		lines = append(lines, fmt.Sprintf("  %-36s %s", c.name+" "+c.arguments, c.summary))
	}
	return lines
}

func (r *Radio) help(context.Context, []string) error {
	for _, line := range Help() {
		r.say("%s", line)
	}
	return nil
}

func firstWord(s string) (word, rest string) {
	s = strings.TrimSpace(s)
	if i := strings.IndexFunc(s, unicode.IsSpace); i >= 0 {
		return s[:i], strings.TrimSpace(s[i:])
	}
	return s, ""
}

// Do carries out one command, and returns when it is done. An empty line or a comment is none.
func (r *Radio) Do(ctx context.Context, input string) error {
	name, rest := firstWord(input)
	if name == "" || name[0] == '#' {
		return nil
	}
	all := commands()
	i := slices.IndexFunc(all, func(c command) bool { return strings.EqualFold(c.name, name) })
	if i < 0 {
		return fmt.Errorf(`there is no command %.40q; "help" lists them`, name)
	}
	c, args := all[i], []string(nil)
	for rest != "" {
		arg := rest
		rest = ""
		if !c.rest || len(args) < c.most-1 {
			arg, rest = firstWord(arg)
		}
		args = append(args, arg)
	}
	if len(args) < c.least || len(args) > c.most {
		return fmt.Errorf("usage: %s", strings.TrimSpace(c.name+" "+c.arguments))
	}
	if err := c.run(r, ctx, args); err != nil {
		return fmt.Errorf("%s: %w", c.name, err)
	}
	return nil
}

func (r *Radio) status(context.Context, []string) error {
	r.locked(func() {
		mode := ""
		if r.direct.Load() || r.client.OffNetwork() {
			mode = ", and calls from radio to radio"
		}
		r.print("%s is %v%s; groups: %s", r.client.User(), r.client.Status().State, mode, r.groupList())
		if selected := r.client.SelectedGroup(); selected != "" {
			r.print("selected: %s", r.short(selected))
		}
		for _, l := range r.calls() {
			mark := ""
			if l == r.current {
				mark = " (current)"
			}
			r.print("call %d: %s; %s%s", l.number, r.describe(l.Info()), l.state(), mark)
		}
	})
	return nil
}

func (r *Radio) ids(names []string) []string {
	ids := make([]string, len(names))
	for i, name := range names {
		ids[i], _ = r.long(name)
	}
	return ids
}

func (r *Radio) affiliate(ctx context.Context, args []string) error {
	groups := r.ids(args)
	if err := r.client.Affiliate(ctx, groups...); err != nil {
		return err
	}
	r.say("groups: %s", r.groupList())
	return r.client.SelectGroup(groups[0])
}

func (r *Radio) deaffiliate(ctx context.Context, args []string) error {
	if err := r.client.Deaffiliate(ctx, r.ids(args)...); err != nil {
		return err
	}
	r.say("groups: %s", r.groupList())
	return nil
}

func (r *Radio) setDirect(_ context.Context, args []string) error {
	switch {
	case args[0] != "on" && args[0] != "off":
		return errors.New("want on or off")
	case args[0] == "off" && r.client.OffNetwork() && r.client.Status().State != client.Healing:
		return errors.New("there is no server")
	}
	r.direct.Store(args[0] == "on")
	return nil
}

func (r *Radio) selectGroup(_ context.Context, args []string) error {
	id, err := r.group(args)
	if err != nil {
		return err
	}
	return r.client.SelectGroup(id)
}

// group returns the one that args name, or "" for the selected one.
func (r *Radio) group(args []string) (string, error) {
	if len(args) == 0 {
		return "", nil
	}
	id, isGroup := r.long(args[0])
	if !isGroup {
		return "", fmt.Errorf("%s is none of your groups: %s", args[0], r.groupList())
	}
	return id, nil
}

func (r *Radio) position(_ context.Context, args []string) error {
	latitude, latErr := strconv.ParseFloat(strings.TrimSuffix(args[0], ","), 64)
	longitude, lonErr := strconv.ParseFloat(args[1], 64)
	if latErr != nil || lonErr != nil {
		return errors.New("want degrees north and east, such as 48.8584 2.2945")
	}
	return r.client.SetPosition(location.Point{Latitude: latitude, Longitude: longitude}, nil)
}

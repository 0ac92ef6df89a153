package cases

import (
	"cmp"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
)

// The values of these types are words of the line protocol. The empty one is the default of each.
type (
	callKind     string
	commencement string
	priority     string
)

const (
	prearrangedCall   callKind = ""
	chatCall          callKind = "chat"
	privateCall       callKind = "private"
	firstToAnswerCall callKind = "first-to-answer"
	listenRemote      callKind = "listen-remote"
	listenLocal       callKind = "listen-local"

	automaticStart commencement = ""
	manualStart    commencement = "manual"
	forcedStart    commencement = "forced"

	normalPriority    priority = ""
	perilPriority     priority = "imminent-peril"
	emergencyPriority priority = "emergency"
)

func (k callKind) String() string     { return cmp.Or(string(k), "prearranged") }
func (c commencement) String() string { return cmp.Or(string(c), "automatic") }
func (p priority) String() string     { return cmp.Or(string(p), "normal") }

// The Resource-Priority of each level in the service configuration. None is the client's default.
var ssPriorities = map[priority]string{normalPriority: "1", perilPriority: "9", emergencyPriority: "13"}

// callOptions are the conditions of a call.
type callOptions struct {
	Kind           callKind
	Group          string
	Users          []string
	Commencement   commencement
	Priority       priority
	Broadcast      bool
	Talk           bool // the floor is asked for with the call
	NoFloorControl bool
	Alias          string
}

// facts are what the user is told of a call.
func (o callOptions) facts(more ...string) []string {
	return append([]string{"kind", o.Kind.String(), "group", o.Group, "priority", o.Priority.String(), "broadcast",
		line.Flag(o.Broadcast)}, more...)
}

// request is what the user asks for.
func (o callOptions) request() []string {
	return o.facts("users", line.List(o.Users), "commencement", o.Commencement.String(), "talk", line.Flag(o.Talk),
		"floor-control", line.Flag(!o.NoFloorControl), "alias", o.Alias)
}

func ueAt(level priority, o callOptions) callOptions {
	o.Priority = level
	return o
}

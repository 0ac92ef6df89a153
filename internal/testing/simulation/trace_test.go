package simulation

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

func describe(info call.Info) string {
	return fmt.Sprintf("[%s%s %.13s %v, pre-established %v]", info.Group, info.Peer, info.Session, info.Priority, info.PreEstablished)
}

func (w *world) traceEvent(r *radio, ev client.Event) {
	switch ev := ev.(type) {
	case client.CallEstablished:
		w.note("  %s is in %s", r, describe(ev.Info))
	case client.CallEnded:
		w.note("  %s is out of %s: %v", r, describe(ev.Call.Info()), ev.Err)
	case client.EmergencyChanged:
		w.note("  %s has %s at %v, %v, by %s", r, ev.Target.ID, ev.State.Level(), ev.State.MEA, ev.By)
	case client.AlertReceived:
		w.note("  %s hears the alert of %s", r, ev.User)
	case client.AlertCancelled:
		w.note("  %s hears that the alert of %s is over", r, ev.User)
	case client.Status:
		w.note("  %s is %v: %v", r, ev.State, ev.Err)
	case client.SessionEnded:
		w.note("  %s has lost its session: %v", r, ev.Err)
	}
}

var telling = regexp.MustCompile(`(?m)^(?:CSeq|Reason|Warning|Refer-To: <sip)[^\r]*|^Call-ID: .{6}|^Replaces|-ind(?:-rcvd)?[^>]*>(?:<mcpttBoolean>)?(?:true|false)|<(?:alert|emergency|imminentperil)`)

// tracePacket notes the SIP and call control messages, lost ones too.
func (w *world) tracePacket(p memnet.Packet) {
	first, _, _ := bytes.Cut(p.Data, []byte("\r\n"))
	if m, err := floor.Parse(p.Data); err == nil && bytes.Contains(p.Data, []byte("MCPC")) {
		w.note("      %v > %v %T", p.From, p.To, m[0])
	} else if bytes.Contains(first, []byte("SIP/2.0")) && !routine(p.Data) {
		words := string(bytes.Join(telling.FindAll(p.Data, -1), []byte(" ")))
		w.note("      %v > %v %.12s %s", p.From, p.To, first, strings.NewReplacer(` type="Normal"`, "", "<mcpttBoolean>", "", " -ind", "").Replace(words))
	}
}

var routineMessage = regexp.MustCompile(`^SIP/2.0 100 |CSeq: \d+ (?:OPTIONS|PUBLISH)\r`)

func routine(message []byte) bool { return routineMessage.Match(message) }
